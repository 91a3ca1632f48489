/* The larder command. It uses the library's public interface and nothing else of it. */
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#include "arguments.h"
#include "fleet.h"
#include "help.h"
#include "io/output.h"

/*
 * A closed standard descriptor would be reused for the socket, and values would be read from or
 * printed into that. Its stand-in is opened the wrong way round, so that using it still fails.
 */
static bool occupy_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 &&
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) != fd)
            return false;
    }
    return true;
}

static enum outcome run_attached(struct invocation *call)
{
    larder *cache;
    larder_options options = {
        .ns = call->ns,
        .flags = call->command->is_operator ? LARDER_OPEN_OPERATOR : 0,
    };
    larder_status status = larder_open(call->dir, &options, &cache);
    if (status != LARDER_OK)
        return report_status(NULL, status);

    status = fleet_open(call, cache, &call->redis);
    enum outcome outcome =
        status == LARDER_OK ? call->command->run(call, cache) : report_status(cache, status);
    larder_redis_close(call->redis);
    larder_close(cache);
    return outcome;
}

static enum outcome run(struct invocation *call)
{
    if (call->help) {
        help_print(call->command);
        return OUTCOME_DONE;
    }
    if (call->version) {
        output_format("larder %s\n", larder_version());
        return OUTCOME_DONE;
    }
    return call->command->unattached ? call->command->run(call, NULL) : run_attached(call);
}

int main(int argc, char **argv)
{
    if (!occupy_standard_descriptors())
        return OUTCOME_FAILED;
    /* A primary must outlive the reader of its log; output_finish() deals with the other cases. */
    signal(SIGPIPE, SIG_IGN);
    report_init();
    if (!fleet_hide_passwords(argv))
        return (int)report_no_memory();

    struct invocation call;
    enum outcome outcome = arguments_parse(argc, argv, &call);
    if (outcome == OUTCOME_DONE)
        outcome = run(&call);
    arguments_free(&call);
    return (int)output_finish(outcome);
}
