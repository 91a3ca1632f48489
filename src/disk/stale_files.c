#include "disk/stale_files.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/fork.h"
#include "disk/blocks.h"

struct listing {
    const struct folder *folder;
    bool spares_others;
    size_t removed;
    struct error *error;
};

static larder_status check_format(void *arg, const char *name)
{
    struct listing *listing = arg;
    const char *magic = magic_of_file(name);
    int fd = magic != NULL ? folder_open(listing->folder, name, O_RDONLY) : -1;
    struct preamble preamble;
    bool newer =
        fd >= 0 && preamble_read(fd, name, magic, &preamble, listing->error) == LARDER_INCOMPATIBLE;
    fd_close(&fd);
    return newer ? LARDER_INCOMPATIBLE : LARDER_OK;
}

larder_status tier_check_formats(const struct folder *folder, struct error *error)
{
    return folder_visit(folder, check_format, &(struct listing){folder, .error = error}, error);
}

bool tier_owns_file(const struct folder *folder, const char *name)
{
    struct file_head head;
    const char *magic = magic_of_file(name);
    return magic != NULL && folder_peek(folder, name, &head) && S_ISREG(head.mode) &&
           head_resembles(&head, magic);
}

static larder_status remove_file(void *arg, const char *name)
{
    struct listing *listing = arg;
    if (listing->spares_others ? !tier_owns_file(listing->folder, name)
                               : magic_of_file(name) == NULL)
        return LARDER_OK;
    /* Emptied too, since a worker may have it open. */
    int fd = folder_open(listing->folder, name, O_WRONLY);
    bool removed = unlinkat(listing->folder->fd, name, 0) == 0;
    if (removed && fd >= 0 && segment_number_of(name) != 0)
        (void)!ftruncate(fd, 0);
    fd_close(&fd);
    listing->removed++;
    return removed ? LARDER_OK : FAIL_ERRNO(listing->error, "cannot remove the file \"%s\"", name);
}

static larder_status remove_files(struct listing *listing)
{
    const struct folder *folder = listing->folder;
    TRY(folder_visit(folder, remove_file, listing, listing->error));
    if (fsync(folder->fd) != 0)
        return FAIL_ERRNO(listing->error, "cannot sync the directory %s", folder->path);
    return LARDER_OK;
}

larder_status tier_remove_files(const struct folder *folder, size_t *removed, struct error *error)
{
    struct listing listing = {folder, .error = error};
    larder_status status = remove_files(&listing);
    *removed = listing.removed;
    return status;
}

larder_status tier_remove_own_files(const struct folder *folder, struct error *error)
{
    return remove_files(&(struct listing){folder, .spares_others = true, .error = error});
}
