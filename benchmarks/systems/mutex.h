/*
 * A bare table behind a process-shared mutex: the least that a write can cost in a cache which its
 * workers lock, as they do nginx's shared dict and APCu.
 */
#ifndef BENCH_MUTEX_H
#define BENCH_MUTEX_H

#include "harness/load.h"

struct server mutex_create(void);
void mutex_remove(const struct server *server);

/* Copies the value to the row that the key hashes to, whatever was there. */
operation_fn mutex_set;

#endif
