#include "commands/check.h"

#include <string.h>

#include "io/emit_json.h"
#include "io/output.h"

static void print_finding(larder_log_level level, const char *line, void *arg)
{
    (void)arg;
    if (level == LARDER_LOG_INFO) {
        output_escaped(line, strlen(line), ESCAPE_MESSAGE);
        output_format("\n");
    } else {
        report("%s", line);
    }
}

static void emit_finding(larder_log_level level, const char *line, void *arg)
{
    (void)arg;
    emit_open(NULL, '{');
    emit_bool("sound", level == LARDER_LOG_INFO);
    emit_text("message", line);
    emit_close('}');
}

enum outcome check_run(const struct invocation *call, larder *cache)
{
    (void)cache;
    if (!call->json)
        return report_status(NULL, larder_check(call->dir, print_finding, NULL));

    emit_open(NULL, '{');
    emit_open("findings", '[');
    larder_status status = larder_check(call->dir, emit_finding, NULL);
    emit_close(']');
    emit_bool("sound", status == LARDER_OK);
    emit_close('}');
    output_flush();
    return report_status(NULL, status);
}
