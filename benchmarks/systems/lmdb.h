/* LMDB as a peer, read in the fastest way that still sees other processes' writes. */
#ifndef BENCH_LMDB_H
#define BENCH_LMDB_H

#include "harness/load.h"

/* A database of the first `keys` keys. */
struct server lmdb_create(const char *path, uint32_t keys);
void lmdb_remove(const struct server *server);

operation_fn lmdb_get;

#endif
