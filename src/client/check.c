/* Verifying a cache: its files from here, its memory by asking the primary. */
#include <fcntl.h>
#include <unistd.h>

#include "base/directory.h"
#include "client/exchange.h"
#include "disk/verify.h"

static larder_status check_memory(struct verification *verification, struct error *error)
{
    larder *cache;
    larder_options options = {.flags = LARDER_OPEN_OPERATOR};
    larder_status status = larder_open(verification->folder->path, &options, &cache);
    if (status != LARDER_OK)
        return status == LARDER_NO_PRIMARY ? LARDER_OK : status;

    verification->is_live = true;
    status = exchange_call(cache->link, &(struct request){OP_CHECK}, &(struct answer){0});
    *error = cache->link->error;
    larder_close(cache);
    if (status == LARDER_OK)
        logger_say(verification->logger, LARDER_LOG_INFO, "memory is sound");
    else if (status == LARDER_CORRUPT)
        verify_report(verification, error->text);
    return status == LARDER_CORRUPT ? LARDER_OK : status;
}

static void check_control(struct verification *verification)
{
    struct control control;
    struct error error;
    int fd = folder_open(verification->folder, CONTROL_NAME, O_RDONLY);
    if (fd < 0)
        return;
    /* A running primary may be rewriting it. */
    larder_status status = control_read(fd, &control, &error);
    if (status == LARDER_CORRUPT)
        status = control_read(fd, &control, &error);
    fd_close(&fd);

    verification->files++;
    if (status == LARDER_MISS)
        verify_report(verification, "the file \"" CONTROL_NAME "\" is empty");
    else if (status != LARDER_OK)
        verify_report(verification, error.text);
    if (verification->is_live)
        return;
    verification->journal_len = control.journal_len;
    int dir = verification->folder->fd;
    if (control.snapshot_id != 0 && faccessat(dir, SNAPSHOT_NAME, F_OK, AT_EACCESS) != 0)
        verify_report(verification, "the file \"" SNAPSHOT_NAME "\" is missing");
    if (control.journal_len != 0 && faccessat(dir, JOURNAL_NAME, F_OK, AT_EACCESS) != 0)
        verify_report(verification, "the file \"" JOURNAL_NAME "\" is missing");
}

static bool is_withdrawn(const struct folder *folder)
{
    struct control control;
    struct error ignored;
    int fd = folder_open(folder, CONTROL_NAME, O_RDONLY);
    bool is_sound = fd >= 0 && control_read(fd, &control, &ignored) == LARDER_OK;
    fd_close(&fd);
    return is_sound && control.snapshot_id == 0;
}

static larder_status check(struct verification *verification, struct error *error)
{
    TRY(check_memory(verification, error));
    check_control(verification);
    TRY(verify_files(verification, error));
    if (verification->problems > 0)
        return FAIL(error, LARDER_CORRUPT, "found %zu problem%s in %s", verification->problems,
                    verification->problems == 1 ? "" : "s", verification->folder->path);
    logger_say(verification->logger, LARDER_LOG_INFO, "%zu file%s sound%s", verification->files,
               verification->files == 1 ? " is" : "s are",
               verification->is_live ? "" : "; no primary is running");
    return LARDER_OK;
}

larder_status larder_check(const char *dir, larder_log_fn *report, void *arg)
{
    struct error *error = error_of_thread();
    char path[PATH_MAX];
    TRY(directory_resolve(dir, path, error));
    if (!fork_watch())
        return FAIL_MEMORY(error);
    struct folder folder = {PRIVATE_FD(open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)), NO_GROUP,
                            path};
    if (folder.fd < 0)
        return FAIL_ERRNO(error, "cannot open the directory %s", path);

    larder_status status =
        check(&(struct verification){&folder, &(struct logger){report, arg}, is_withdrawn}, error);
    fd_close(&folder.fd);
    return status;
}
