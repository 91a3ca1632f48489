/*
 * The files of the directory layer.
 *
 *     ROOT/NS/KEY -> KEY.STORED.EXPIRES.TRAITS.LENGTH.NONCE[.TYPE]
 *
 * NS and KEY are SHA-256 in hex. The file that the link names holds the value and nothing else, and
 * its name is the metadata, so replacing the link changes both at once. A file is never changed
 * once it has been linked to, so whoever has opened it reads one whole value.
 *
 * No descriptor outlasts the call that opened it, so the program may close any between calls.
 */
#ifndef FETCH_LAYERS_DIRECTORY_FILES_H
#define FETCH_LAYERS_DIRECTORY_FILES_H

#include <stdbool.h>

#include <larder/layer.h>

#define HASH_LEN 64
#define NAME_SIZE 192
#define TEMPORARY_PREFIX "new."

/* As openat(), with O_CLOEXEC and O_NOFOLLOW, and never giving 0, 1 or 2. */
int open_in(int folder, const char *name, int flags);

/* Keeps errno, and returns `status`. */
larder_status close_with(int fd, larder_status status);

/* After a failed system call: LARDER_MISS or LARDER_IO. */
larder_status miss_or_failure(void);

bool begins_with_hash(const char *name);

void make_file_name(char file[NAME_SIZE], const char *link, const larder_metadata *metadata);

/* False for a name that make_file_name() could not have made. */
bool parse_file_name(const char *file, larder_metadata *metadata);

void make_temporary_name(char name[NAME_SIZE]);

/* A link that this code could not have made is LARDER_MISS. */
larder_status read_link(int folder, const char *link, char file[NAME_SIZE],
                        larder_metadata *metadata);

/* Removes a link that has a name that no one else knows, and its file. Keeps errno. */
void remove_claimed(int folder, const char *link);

/* Removes a key's link, and its file. */
larder_status remove_entry(int folder, const char *link);

/* Removes a file, and its key's link unless that has moved on. */
void remove_file(int folder, const char *file);

#endif
