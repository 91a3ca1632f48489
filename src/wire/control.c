#include "wire/control.h"

#include <assert.h>
#include <unistd.h>

#include "base/files.h"
#include "base/hash.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "file formats are little-endian");

static const char magic[8] = {'L', 'D', 'C', 'o', 'n', 't', 'r', 'l'};

static uint64_t checksum_of(const struct control *control)
{
    return hash_bytes((struct bytes){control, offsetof(struct control, checksum)}, 0);
}

larder_status control_read(int fd, struct control *control, struct error *error)
{
    struct control found = {0};
    *control = found;
    ssize_t got = pread(fd, &found, sizeof found, 0);
    if (got < 0)
        return FAIL_ERRNO(error, "cannot read the file \"" CONTROL_NAME "\"");
    if (got == 0)
        return LARDER_MISS;
    bool ours = memcmp(found.magic, magic, sizeof magic) == 0;
    if (ours)
        TRY(file_check_version(CONTROL_NAME, found.version, CONTROL_VERSION, error));
    if (!ours || (size_t)got < sizeof found || found.checksum != checksum_of(&found))
        return FAIL(error, LARDER_CORRUPT, "the file \"" CONTROL_NAME "\" is damaged");
    found.tmpfs[sizeof found.tmpfs - 1] = '\0';
    *control = found;
    return LARDER_OK;
}

larder_status control_write(int fd, struct control *control, struct error *error)
{
    memcpy(control->magic, magic, sizeof magic);
    control->version = CONTROL_VERSION;
    control->checksum = checksum_of(control);
    errno = ENOSPC;
    if (pwrite(fd, control, sizeof *control, 0) != (ssize_t)sizeof *control)
        return FAIL_ERRNO(error, "cannot write the file \"" CONTROL_NAME "\"");
    return LARDER_OK;
}
