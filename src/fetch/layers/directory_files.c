#include "fetch/layers/directory_files.h"

#include <bsd/stdlib.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum field {
    STORED,
    EXPIRES,
    TRAITS,
    LENGTH,
    NONCE,
    TYPE,
    FIELD_COUNT
};

int open_in(int folder, const char *name, int flags)
{
    int fd = openat(folder, name, flags | O_NOFOLLOW | O_CLOEXEC, 0666);
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    int higher = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close_with(fd, LARDER_OK);
    return higher;
}

larder_status close_with(int fd, larder_status status)
{
    int code = errno;
    close(fd);
    errno = code;
    return status;
}

larder_status miss_or_failure(void)
{
    return errno == ENOENT ? LARDER_MISS : LARDER_IO;
}

/* ---- Names ----------------------------------------------------------------------------------- */

bool begins_with_hash(const char *name)
{
    return strspn(name, "0123456789abcdef") == HASH_LEN;
}

void make_file_name(char file[NAME_SIZE], const char *link, const larder_metadata *metadata)
{
    char type[16] = "";
    if (metadata->type != LARDER_TYPE_NONE)
        snprintf(type, sizeof type, ".%u", (unsigned)metadata->type);
    snprintf(file, NAME_SIZE, "%s.%" PRIu64 ".%" PRIu64 ".%" PRIu32 ".%zu.%" PRIu32 "%s", link,
             (uint64_t)metadata->stored_at_ms, (uint64_t)metadata->expires_at_ms, metadata->traits,
             metadata->value_len, arc4random(), type);
}

bool parse_file_name(const char *file, larder_metadata *metadata)
{
    uint64_t fields[FIELD_COUNT] = {0};
    int count = 0;
    if (!begins_with_hash(file) || strlen(file) >= NAME_SIZE)
        return false;
    const char *rest = file + HASH_LEN;
    while (count < FIELD_COUNT && rest[0] == '.' && rest[1] >= '0' && rest[1] <= '9') {
        char *end;
        fields[count++] = strtoull(rest + 1, &end, 10);
        rest = end;
    }
    if (*rest != '\0' || count < TYPE || fields[TYPE] > UINT8_MAX)
        return false;
    *metadata =
        (larder_metadata){fields[LENGTH], (int64_t)fields[STORED], (int64_t)fields[EXPIRES],
                          .traits = (uint32_t)fields[TRAITS], .type = (larder_type)fields[TYPE]};
    return true;
}

void make_temporary_name(char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, TEMPORARY_PREFIX "%08x%08x", arc4random(), arc4random());
}

/* ---- Links ----------------------------------------------------------------------------------- */

larder_status read_link(int folder, const char *link, char file[NAME_SIZE],
                        larder_metadata *metadata)
{
    ssize_t len = readlinkat(folder, link, file, NAME_SIZE - 1);
    if (len < 0)
        return errno == EINVAL ? LARDER_MISS : miss_or_failure();
    file[len] = '\0';
    return parse_file_name(file, metadata) ? LARDER_OK : LARDER_MISS;
}

void remove_claimed(int folder, const char *link)
{
    char file[NAME_SIZE];
    larder_metadata ignored;
    int code = errno;
    if (read_link(folder, link, file, &ignored) == LARDER_OK)
        unlinkat(folder, file, 0);
    unlinkat(folder, link, 0);
    errno = code;
}

larder_status remove_entry(int folder, const char *link)
{
    char claimed[NAME_SIZE];
    make_temporary_name(claimed);
    if (renameat(folder, link, folder, claimed) != 0)
        return miss_or_failure();
    remove_claimed(folder, claimed);
    return LARDER_OK;
}

/* A writer that replaces the link between the last two steps loses its value, as by eviction. */
void remove_file(int folder, const char *file)
{
    char link[HASH_LEN + 1] = "";
    char linked[NAME_SIZE];
    larder_metadata ignored;
    memcpy(link, file, HASH_LEN);
    unlinkat(folder, file, 0);
    if (read_link(folder, link, linked, &ignored) == LARDER_OK && strcmp(linked, file) == 0)
        remove_entry(folder, link);
}
