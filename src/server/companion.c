#include "server/companion.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/eventfd.h>

#include "base/fork.h"
#include "base/thread.h"
#include "store/limits.h"

#define MOST_NOTE (64 * KIB)
#define AWAIT_NS 100000000

larder_status companion_check(const larder_companion *given, struct error *error)
{
    if (given == NULL)
        return LARDER_OK;
    if (!RESERVED_IS_ZERO(given))
        return FAIL_RESERVED(error, "larder_companion");
    if (given->run == NULL)
        return FAIL(error, LARDER_INVALID, "the companion has no function to run");
    return limit_length("companion's note", (struct bytes){given->note, given->note_len}, 0,
                        MOST_NOTE, error);
}

void larder_post_ready(const larder_post *post)
{
    struct companion *companion = (struct companion *)post;
    if (companion == NULL || companion->ready == NULL)
        return;
    companion->ready(companion->ready_arg, !companion->is_dismissed);
    companion->ready = NULL;
}

void larder_post_log(const larder_post *post, larder_log_level level, const char *format, ...)
{
    struct error line;
    va_list args;
    va_start(args, format);
    vsnprintf(line.text, sizeof line.text, format, args);
    va_end(args);
    if (post != NULL && level >= LARDER_LOG_ERROR && level <= LARDER_LOG_INFO)
        logger_say(((const struct companion *)post)->logger, level, "%s", line.text);
}

static void *run(void *arg)
{
    struct companion *companion = arg;
    companion->given->run(&companion->post, companion->given->arg);
    larder_post_ready(&companion->post);
    return NULL;
}

larder_status companion_start(struct companion *companion, const char *dir,
                              const struct logger *logger, ready_fn *ready, void *arg,
                              struct error *error)
{
    if (companion->given == NULL) {
        ready(arg, true);
        return LARDER_OK;
    }
    snprintf(companion->file, sizeof companion->file, "%s/" COMPANION_NAME, dir);
    companion->post = (larder_post){dir, companion->file, PRIVATE_FD(eventfd(0, EFD_CLOEXEC))};
    companion->logger = logger;
    companion->ready = ready;
    companion->ready_arg = arg;
    if (companion->post.stop_fd >= 0)
        errno = thread_start(&companion->thread, "larder-beside", run, companion);
    companion->is_running = companion->post.stop_fd >= 0 && errno == 0;
    if (companion->is_running)
        return LARDER_OK;
    fd_close(&companion->post.stop_fd);
    return FAIL_ERRNO(error, "cannot start the companion's thread");
}

void companion_dismiss(struct companion *companion)
{
    companion->is_dismissed = true;
    if (companion->is_running)
        eventfd_write(companion->post.stop_fd, 1);
}

bool companion_await(struct companion *companion)
{
    /* Only this clock is known to every C library and sanitizer. A step costs one odd wait. */
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_nsec += AWAIT_NS;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    if (!companion->is_running)
        return true;
    if (pthread_timedjoin_np(companion->thread, NULL, &until) == ETIMEDOUT)
        return false;
    fd_close(&companion->post.stop_fd);
    companion->is_running = false;
    return true;
}
