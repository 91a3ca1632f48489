/* Whether a view's region may be read when its primary has not renewed the lease. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/client.h"

/* A read of the control page can overlap the primary's write. */
#define CONTROL_TRIES 3

/* ---- The descriptors that a view keeps ------------------------------------------------------ */

static bool is_same_file(const struct kept_file *kept, const struct stat *file)
{
    return file->st_dev == kept->device && file->st_ino == kept->inode;
}

/* The program may have closed the descriptor, and opened something of its own in its place. */
static bool is_open_as(const struct kept_file *kept, int fd)
{
    struct stat file;
    return fstat(fd, &file) == 0 && is_same_file(kept, &file);
}

/* Takes *fd, or a copy if it has the number of a standard stream. */
static bool keep(struct kept_file *kept, int *fd)
{
    struct stat file;
    if (fstat(*fd, &file) != 0)
        return false;
    int own = *fd > STDERR_FILENO ? *fd : fcntl(*fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (own < 0)
        return false;
    if (own == *fd)
        *fd = -1;
    *kept = (struct kept_file){true, own, file.st_dev, file.st_ino};
    return true;
}

static void let_go(struct kept_file *kept)
{
    if (kept->is_kept && is_open_as(kept, kept->fd))
        fd_close(&kept->fd);
}

larder_status lease_open(struct lease *lease, int passed[PASSED_COUNT], struct error *error)
{
    void *pin = mmap(NULL, 1, PROT_NONE, MAP_SHARED, passed[PASSED_CONTROL], 0);
    if (pin == MAP_FAILED)
        return FAIL_ERRNO(error, "cannot map the control page");
    fork_note_mapping(pin, 1);
    lease->pin = pin;
    if (!keep(&lease->control, &passed[PASSED_CONTROL]) ||
        !keep(&lease->region, &passed[PASSED_REGION]))
        return FAIL_ERRNO(error, "cannot keep the cache's descriptors");
    return LARDER_OK;
}

void lease_close(struct lease *lease)
{
    let_go(&lease->control);
    let_go(&lease->region);
    if (lease->pin != NULL)
        fork_unmap(lease->pin, 1);
    *lease = (struct lease){0};
}

/* ---- The control page ----------------------------------------------------------------------- */

struct control_path {
    char text[PATH_MAX + sizeof CONTROL_NAME];
};

static struct control_path control_path(const struct link *link)
{
    struct control_path path;
    snprintf(path.text, sizeof path.text, "%s/" CONTROL_NAME, link->path);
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

struct control lease_read_control(const struct link *link)
{
    /* The descriptor comes first, since a worker that has dropped privileges cannot open it. */
    const struct kept_file *kept = &link->view.lease.control;
    if (is_open_as(kept, kept->fd))
        return read_whole(kept->fd);
    int fd = open(control_path(link).text, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    struct control control = is_open_as(kept, fd) ? read_whole(fd) : (struct control){0};
    fd_close(&fd);
    return control;
}

/* A primary in a recreated directory has no way to reach the old control page. */
static bool control_was_replaced(const struct link *link)
{
    struct stat file;
    if (stat(control_path(link).text, &file) != 0)
        return errno == ENOENT || errno == ENOTDIR;
    return !is_same_file(&link->view.lease.control, &file);
}

enum standing lease_check(struct link *link)
{
    struct view *view = &link->view;
    struct lease *lease = &view->lease;
    /* Before the page is read, so that a successor has only to wait for the next tick. */
    int64_t now = region_now(&view->region);
    if (view_is_leased(view, now)) {
        lease->is_orphaned = false;
        return REGION_CURRENT;
    }
    if (now == lease->trusted_at && !view_is_retired(view))
        return REGION_CURRENT;

    struct control control = lease_read_control(link);
    lease->named_id = control.region_id;
    lease->is_orphaned = control_was_replaced(link);
    if (lease->is_orphaned || view_is_retired(view))
        return REGION_RETIRED;
    if (control.version == 0)
        return REGION_IN_DOUBT;
    if (control.region_id != view->region.id)
        return REGION_RETIRED;
    lease->trusted_at = now;
    return REGION_CURRENT;
}
