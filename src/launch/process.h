/* The life of a process that was made to be a primary, by fork or as larder-primary. */
#ifndef LAUNCH_PROCESS_H
#define LAUNCH_PROCESS_H

#include "server/server.h"

/*
 * Sheds what it inherited, serves and exits. Without a launch->master it first becomes a daemon,
 * and the process that called this exits at once. Every signal is blocked at the call.
 */
_Noreturn void process_become_primary(const struct launch *launch, int report_fd);

#endif
