/* What the examples in the public headers take as given. */
#ifndef TESTS_DOCS_GIVEN_H
#define TESTS_DOCS_GIVEN_H

#include <stdlib.h>

#include <larder/companion.h>
#include <larder/entity.h>
#include <larder/fetch.h>
#include <larder/flight.h>
#include <larder/larder.h>
#include <larder/layer.h>
#include <larder/limit.h>
#include <larder/meter.h>
#include <larder/nowait.h>
#include <larder/object.h>
#include <larder/primary.h>
#include <larder/redis.h>

extern larder *cache;
extern larder_fetcher *users;
extern larder_service *service;
extern larder_entity_cache *products;
extern larder_result result;
extern char buf[64];
extern size_t len;
extern const char *ip;
extern size_t ip_len;
extern void *arg;

void load_user(larder_load *load, void *arg);
larder_status build_report(void **value, size_t *value_len, void *arg);
void reply(int status, int64_t retry_s);
void use(msgpack_object object);

#endif
