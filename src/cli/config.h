/*
 * `serve --config FILE`. Every option of the command that is not WORD_FLAG_ONLY is a setting of the
 * file too, so a new one needs nothing here.
 */
#ifndef CLI_CONFIG_H
#define CLI_CONFIG_H

#include "command.h"

/* Fills in the options that the command line did not give, and reports every bad line. */
enum outcome config_read(struct invocation *call);

/*
 * Reports a complaint about settings that were each well formed, with the line of the first one
 * it names that came from the file.
 */
void config_blame(const struct invocation *call, const char *complaint);

void config_forget(struct invocation *call);

#endif
