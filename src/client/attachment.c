#include "client/attachment.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/fork.h"
#include "disk/segment_files.h"
#include "wire/mapping.h"

/* A read of the control page can overlap the primary's write. */
#define CONTROL_TRIES 3

/* This list, and each one's `users`, are guarded by fork_hold(). */
static LIST_HEAD(, attachment) attachments;

static void destroy(struct attachment *attachment)
{
    if (attachment->region.header != NULL)
        segment_files_close(attachment->region.id);
    mapping_close(&attachment->region);
    kept_fd_close(&attachment->control);
    kept_fd_close(&attachment->region_file);
    if (attachment->pin != NULL)
        fork_unmap(attachment->pin, 1);
    free(attachment);
}

static bool keep(struct kept_fd *kept, int *fd)
{
    if (!kept_fd_note(kept, *fd, false))
        return false;
    *fd = -1;
    return true;
}

static larder_status map(struct attachment *fresh, const struct header *header,
                         int passed[PASSED_COUNT], const char *dir, struct error *error)
{
    struct region *region = &fresh->region;
    TRY(mapping_open(region, header, passed[PASSED_REGION], passed[PASSED_HINTS], false, error));
    if (passed[PASSED_BUFFER] < 0 && header->shape.buffer_slot_count > 0)
        return FAIL(error, LARDER_IO,
                    "cannot receive the cache's descriptors: too many open files");
    TRY(mapping_add_buffer(region, passed[PASSED_BUFFER], false, error));

    bool is_sound = !region_is_retired(region) && disk_index_locate(&fresh->disk_index, region);
    /* A greeting can wait in the socket for longer than its primary lives. */
    if (region_is_retired(region))
        return FAIL(error, LARDER_TIMEOUT, "the primary in %s hung up", dir);
    if (!is_sound)
        return FAIL(error, LARDER_CORRUPT, "the region's disk index is damaged");

    void *pin = mmap(NULL, 1, PROT_NONE, MAP_SHARED, passed[PASSED_CONTROL], 0);
    if (pin == MAP_FAILED)
        return FAIL_ERRNO(error, "cannot map the control page");
    fork_note_mapping(pin, 1);
    fresh->pin = pin;
    if (!keep(&fresh->control, &passed[PASSED_CONTROL]) ||
        !keep(&fresh->region_file, &passed[PASSED_REGION]))
        return FAIL_ERRNO(error, "cannot keep the cache's descriptors");
    return LARDER_OK;
}

/* Another use of the attachment to those two files. If there is none, `fresh` (or NULL) is added.
 */
static struct attachment *find_or_add(const struct stat *region, const struct stat *control,
                                      struct attachment *fresh)
{
    struct attachment *found;
    fork_hold();
    LIST_FOREACH (found, &attachments, others) {
        if (kept_fd_is_file(&found->region_file, region) &&
            kept_fd_is_file(&found->control, control))
            break;
    }
    if (found == NULL && fresh != NULL) {
        LIST_INSERT_HEAD(&attachments, fresh, others);
        found = fresh;
    }
    if (found != NULL)
        found->users++;
    fork_release_with(-1);
    return found;
}

larder_status attachment_get(int passed[PASSED_COUNT], const char *dir,
                             struct attachment **attachment, struct error *error)
{
    struct stat region;
    struct stat control;
    struct header header;
    if (fstat(passed[PASSED_REGION], &region) != 0 || fstat(passed[PASSED_CONTROL], &control) != 0)
        return FAIL_ERRNO(error, "cannot examine the cache's descriptors");
    TRY(mapping_header(passed[PASSED_REGION], &header, error));
    if ((*attachment = find_or_add(&region, &control, NULL)) != NULL)
        return LARDER_OK;

    struct attachment *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return FAIL_MEMORY(error);
    larder_status status = map(fresh, &header, passed, dir, error);
    if (status == LARDER_OK)
        *attachment = find_or_add(&region, &control, fresh);
    if (*attachment != fresh)
        destroy(fresh);
    return status;
}

struct attachment *attachment_load(struct attachment *const *shared)
{
    fork_hold();
    struct attachment *attachment = *shared;
    if (attachment != NULL)
        attachment->users++;
    fork_release_with(-1);
    return attachment;
}

void attachment_store(struct attachment **shared, struct attachment *attachment)
{
    fork_hold();
    struct attachment *old = *shared;
    *shared = attachment;
    if (attachment != NULL)
        attachment->users++;
    bool is_unused = old != NULL && --old->users == 0;
    if (is_unused)
        LIST_REMOVE(old, others);
    fork_release_with(-1);
    if (is_unused)
        destroy(old);
}

void attachment_release(struct attachment *attachment)
{
    attachment_store(&attachment, NULL);
}

/* ---- The control page ----------------------------------------------------------------------- */

struct control_path {
    char text[PATH_MAX + sizeof CONTROL_NAME];
};

static struct control_path control_path(const char *dir)
{
    struct control_path path;
    snprintf(path.text, sizeof path.text, "%s/" CONTROL_NAME, dir);
    return path;
}

static struct control read_whole(int fd)
{
    struct control control;
    struct error ignored;
    for (int tries = 0; tries < CONTROL_TRIES; tries++) {
        if (control_read(fd, &control, &ignored) != LARDER_CORRUPT)
            break;
    }
    return control;
}

struct control attachment_read_control(const struct attachment *attachment, const char *dir)
{
    /* The descriptor comes first, since a worker that has dropped privileges cannot open it. */
    if (kept_fd_is_ours(&attachment->control))
        return read_whole(attachment->control.fd);
    struct stat file;
    int fd = fd_above_streams(
        open(control_path(dir).text, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK));
    bool is_same = fd >= 0 && fstat(fd, &file) == 0 && kept_fd_is_file(&attachment->control, &file);
    struct control control = is_same ? read_whole(fd) : (struct control){0};
    fd_close(&fd);
    return control;
}

bool attachment_is_orphaned(const struct attachment *attachment, const char *dir)
{
    struct stat file;
    if (stat(control_path(dir).text, &file) != 0)
        return errno == ENOENT || errno == ENOTDIR;
    return !kept_fd_is_file(&attachment->control, &file);
}
