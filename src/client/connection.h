/* A link's connection: making it, starting a primary if need be, using it, and giving it up. */
#ifndef CLIENT_CONNECTION_H
#define CLIENT_CONNECTION_H

#include "client/link.h"

/* Who waits, which decides whether a primary is started, and whether larder_options.wait sleeps. */
enum patience {
    AS_READER,     /* neither */
    AS_EVENT_LOOP, /* it starts one in the background, and never sleeps */
    AS_OPERATOR,   /* it starts none */
    AS_WRITER
};

/*
 * Connects and greets as far as it can without waiting. LARDER_OK means up or still greeting.
 * LARDER_NO_PRIMARY and LARDER_TIMEOUT may pass; any failure's sentence is in `trouble`.
 */
larder_status link_connect(struct link *link);

/* Waits for the link to be up. */
larder_status link_await(struct link *link, int64_t timeout_us, enum patience patience);

/*
 * Starts a primary as the options say. LARDER_OK also if they say not to, or one is running. The
 * time that a start takes, with its restoring of a snapshot, is added to *deadline_us.
 */
larder_status link_start_primary(struct link *link, enum patience patience, int64_t *deadline_us);

void link_hang_up(struct link *link);

/* Ends every request, with the sentence in `trouble`. Returns `status`. */
larder_status link_give_up(struct link *link, larder_status status);

/* The socket, or -1 if there is none or the program has closed it. */
int link_socket(struct link *link);

/* Sends what the socket will take. False if the connection has ended. */
bool link_send(struct link *link);

/* Appends what has arrived to `in`. Returns how much, or -1 if the connection has ended. */
ssize_t link_receive(struct link *link);

/* Sleeps until the connection needs attention, or until that time on the timer clock. */
larder_status link_sleep(struct link *link, int64_t until_us, enum patience patience);

/* Sleeps until `fd` (or -1) has one of the events, or that time. False if that was cut short. */
bool sleep_as_told(const struct settings *settings, int fd, short events, int64_t until_us);

#define INTERRUPTED_SENTENCE "the wait was interrupted"

#endif
