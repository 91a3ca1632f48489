/* Telling live records from dead ones, and removing them. */
#ifndef STORE_RECORDS_H
#define STORE_RECORDS_H

#include "store/store.h"

/* Takes a record out of the index. */
void store_unlink(struct store *store, const struct held *held);

/* Whether an indexed record has been killed, or has expired by the horizon. */
bool store_is_dead(const struct store *store, const struct entry *entry);

/* Finds a live record. A dead one that it meets is removed. */
bool store_find(struct store *store, const struct name *name, struct held *held);

#endif
