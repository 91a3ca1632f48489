/* The cache directory as plain files. */
#ifndef TESTS_DISK_DIRECTORY_H
#define TESTS_DISK_DIRECTORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Where every file has its format version, a little-endian 64-bit number after the magic. */
#define VERSION_OFFSET 8

/* A copy of each regular file but the lock, in the order of their names. */
struct image {
    size_t count;
    struct file {
        char name[32];
        uint8_t *bytes;
        size_t size;
    } files[256];
};

struct image *image_take(const char *dir);
void image_free(struct image *image);

/* The first file whose name begins so, which has to exist. */
struct file *image_file(struct image *image, const char *prefix);

/* Makes the cache directory hold these files and no other. */
void image_put(const struct image *image);

bool file_is(const struct file *file, const char *prefix);
bool file_holds(const struct file *file, const void *bytes, size_t len);

/* These act on the cache directory. */
const char *file_path(const char *name);
bool file_exists(const char *name);
void file_put(const struct file *file);
void file_flip(const char *name, size_t offset, unsigned bits);

/* For the directory and each file, the greater of its length and the space that it is given. */
uint64_t directory_size(void);

#endif
