/*
 * The loop of `top`. Its signals are blocked except while it sleeps, so none is missed. ncurses
 * handles a resize. It would handle Ctrl-Z too, but drops one that comes while it is drawing.
 */
#include "top/top.h"

#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "io/clock.h"
#include "io/output.h"
#include "top/screen.h"
#include "top/view.h"

enum {
    LEAST_INTERVAL_MS = 10,
    /* Counting namespaces gets this fraction of the time, up to a delay that typing would show. */
    SCAN_SHARE = 25,
    MOST_SCAN_MS = 100
};

static const int caught_signals[] = {SIGTSTP, SIGTERM, SIGINT, SIGHUP, SIGQUIT};
static volatile sig_atomic_t ending;
static volatile sig_atomic_t suspending;

struct top {
    const struct invocation *call;
    struct sampler sampler;
    sigset_t while_asleep;
    bool paused;
};

const char *top_conflict(const struct invocation *call)
{
    return call->interval_ms < LEAST_INTERVAL_MS ? "--interval must be at least 10ms" : NULL;
}

static void note_signal(int number)
{
    if (number == SIGTSTP)
        suspending = 1;
    else
        ending = 1;
}

static void catch_signals(struct top *top)
{
    sigset_t caught;
    sigemptyset(&caught);
    sigaddset(&caught, SIGWINCH);
    for (size_t i = 0; i < sizeof caught_signals / sizeof caught_signals[0]; i++) {
        sigaddset(&caught, caught_signals[i]);
        sigaction(caught_signals[i], &(struct sigaction){.sa_handler = note_signal}, NULL);
    }
    sigprocmask(SIG_BLOCK, &caught, &top->while_asleep);
}

/* Returns once the job has been continued. */
static void suspend(const struct top *top)
{
    struct sigaction handler;
    sigset_t while_awake;

    suspending = 0;
    screen_leave();
    sigaction(SIGTSTP, &(struct sigaction){.sa_handler = SIG_DFL}, &handler);
    raise(SIGTSTP);
    sigprocmask(SIG_SETMASK, &top->while_asleep, &while_awake);
    sigprocmask(SIG_SETMASK, &while_awake, NULL);
    sigaction(SIGTSTP, &handler, NULL);
    if (!ending)
        screen_return();
}

static larder_status take_reading(struct top *top)
{
    int64_t budget_ms = 1 + top->call->interval_ms / SCAN_SHARE;
    return sampler_read(&top->sampler, budget_ms < MOST_SCAN_MS ? budget_ms : MOST_SCAN_MS);
}

static bool is_last_frame(const struct top *top, int64_t frame)
{
    return top->call->frames != 0 && frame >= top->call->frames;
}

/* Returns at a key, a signal or the deadline. False if the terminal has gone. */
static bool sleep_until(const struct top *top, int64_t deadline_ms)
{
    struct pollfd keyboard = {STDIN_FILENO, POLLIN};
    int64_t left_ms = deadline_ms - monotonic_ms();
    struct timespec left = {0};
    if (left_ms > 0)
        left = (struct timespec){left_ms / 1000, left_ms % 1000 * 1000000};

    ppoll(&keyboard, top->call->json ? 0 : 1, top->paused ? NULL : &left, &top->while_asleep);
    return (keyboard.revents & (POLLHUP | POLLERR | POLLNVAL)) == 0;
}

/* False to quit. */
static bool take_keys(struct top *top)
{
    for (enum key key; (key = screen_key()) != KEY_PRESSED_NONE;) {
        if (key == KEY_PRESSED_QUIT)
            return false;
        top->paused ^= key == KEY_PRESSED_PAUSE;
    }
    return true;
}

static enum outcome run_on_screen(struct top *top)
{
    catch_signals(top);
    enum outcome outcome = screen_open();
    if (outcome != OUTCOME_DONE)
        return outcome;

    int64_t due_ms = monotonic_ms() + top->call->interval_ms;
    for (int64_t frame = 0; !ending && take_keys(top);) {
        if (!top->paused && monotonic_ms() >= due_ms) {
            take_reading(top);
            due_ms = monotonic_ms() + top->call->interval_ms;
            frame++;
        }
        view_draw(&top->sampler, top->call->interval_ms, top->paused);
        if (is_last_frame(top, frame) || !sleep_until(top, due_ms))
            break;
        if (suspending)
            suspend(top);
    }
    screen_close();
    return OUTCOME_DONE;
}

/* With no terminal to restore, signals keep their usual effect. */
static enum outcome run_as_json(struct top *top)
{
    sigprocmask(SIG_BLOCK, NULL, &top->while_asleep);
    for (int64_t frame = 0; !is_last_frame(top, frame) && !output_has_failed(); frame++) {
        sleep_until(top, monotonic_ms() + top->call->interval_ms);
        take_reading(top);
        view_emit(&top->sampler);
        output_flush();
    }
    return OUTCOME_DONE;
}

enum outcome top_run(const struct invocation *call, larder *cache)
{
    (void)cache;
    if (!call->json && !(isatty(STDIN_FILENO) && output_is_terminal())) {
        report("top needs a terminal; use `larder top --json` or `larder stats`");
        return OUTCOME_USAGE;
    }

    struct top top = {call, .sampler.dir = call->dir};
    larder_status status = take_reading(&top);
    if (status != LARDER_OK) {
        report("%s", top.sampler.error);
        return outcome_of(status);
    }
    enum outcome outcome = call->json ? run_as_json(&top) : run_on_screen(&top);
    sampler_close(&top.sampler);
    return outcome;
}
