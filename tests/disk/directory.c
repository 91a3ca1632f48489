#include "disk/directory.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/util.h"
#include "support/fixture.h"

static void take_file(struct image *image, const char *dir, const char *name)
{
    struct stat status;
    const char *path = text_of("%s/%s", dir, name);
    if (strcmp(name, "lock") == 0 || stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return;
    /* A running primary may have removed it by now. */
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    check(image->count < COUNT_OF(image->files));
    struct file *file = &image->files[image->count++];
    snprintf(file->name, sizeof file->name, "%s", name);
    file->bytes = malloc((size_t)status.st_size + 1);
    check(file->bytes != NULL);
    ssize_t got = read(fd, file->bytes, (size_t)status.st_size);
    check(got >= 0);
    file->size = (size_t)got;
    close(fd);
}

struct image *image_take(const char *dir)
{
    struct dirent **names;
    struct image *image = calloc(1, sizeof *image);
    int count = scandir(dir, &names, NULL, alphasort);
    check(image != NULL && count >= 0, "%s", dir);
    for (int i = 0; i < count; i++) {
        take_file(image, dir, names[i]->d_name);
        free(names[i]);
    }
    free(names);
    return image;
}

void image_free(struct image *image)
{
    for (size_t i = 0; i < image->count; i++)
        free(image->files[i].bytes);
    free(image);
}

struct file *image_file(struct image *image, const char *prefix)
{
    size_t i = 0;
    while (i < image->count && !file_is(&image->files[i], prefix))
        i++;
    check(i < image->count, "there is no file %s", prefix);
    return &image->files[i];
}

void image_put(const struct image *image)
{
    sandbox_remove_tree(sandbox_cache);
    check(mkdir(sandbox_cache, 0700) == 0);
    for (size_t i = 0; i < image->count; i++)
        file_put(&image->files[i]);
}

bool file_is(const struct file *file, const char *prefix)
{
    return strncmp(file->name, prefix, strlen(prefix)) == 0;
}

bool file_holds(const struct file *file, const void *bytes, size_t len)
{
    return memmem(file->bytes, file->size, bytes, len) != NULL;
}

const char *file_path(const char *name)
{
    return text_of("%s/%s", sandbox_cache, name);
}

bool file_exists(const char *name)
{
    return access(file_path(name), F_OK) == 0;
}

void file_put(const struct file *file)
{
    int fd = open(file_path(file->name), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    check(fd >= 0 && write(fd, file->bytes, file->size) == (ssize_t)file->size);
    check(ftruncate(fd, (off_t)file->size) == 0);
    close(fd);
}

void file_flip(const char *name, size_t offset, unsigned bits)
{
    uint8_t byte = 0;
    int fd = open(file_path(name), O_RDWR | O_CLOEXEC);
    check(fd >= 0 && pread(fd, &byte, 1, (off_t)offset) == 1);
    byte ^= bits;
    check(pwrite(fd, &byte, 1, (off_t)offset) == 1);
    close(fd);
}

uint64_t directory_size(void)
{
    uint64_t size = 0;
    DIR *dir = opendir(sandbox_cache);
    require(dir != NULL);
    for (struct dirent *name; (name = readdir(dir)) != NULL;) {
        struct stat status;
        if (strcmp(name->d_name, "..") != 0 && fstatat(dirfd(dir), name->d_name, &status, 0) == 0)
            size += max_u64((uint64_t)status.st_size, (uint64_t)status.st_blocks * 512);
    }
    closedir(dir);
    return size;
}
