/* Telling a service manager that the primary serves. */
#ifndef CLI_COMMANDS_SYSTEMD_H
#define CLI_COMMANDS_SYSTEMD_H

/* Sends READY=1 to $NOTIFY_SOCKET, if that is set. Returns 0 or an errno value. */
int systemd_notify_ready(void);

#endif
