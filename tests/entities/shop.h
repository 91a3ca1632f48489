/*
 * The data model that this suite shares. An arrow is a declared dependency.
 *
 *     global    Global, Plan(planId)
 *     account   Account, Invoice(invoiceId) -> Plan, Search(query)
 *     project   Project, Page(pageId) -> Review(productId, reviewId) -> Product(productId)
 *
 * Product has the configurations "card" and "full". Its extra tag is on its account's Searches.
 */
#ifndef TESTS_ENTITIES_SHOP_H
#define TESTS_ENTITIES_SHOP_H

#include <larder/entity.h>

#include "api/common.h"

extern larder_registry *registry;

/* The registry, a frozen clock and no primary. */
#define SHOP_SUITE(name) TestSuite(name, .init = shop_enter, .fini = shop_leave, .timeout = 120)
void shop_enter(void);
void shop_leave(void);

/* The suite closes these services. The second has the configurations above. */
larder_service *service_open(larder *handle, larder_service_options options);
larder_service *shop_open(larder *handle, larder_service_options options);

#define CONFIGS(...)                                        \
    .configs = (const larder_entity_config[]){__VA_ARGS__}, \
    .config_count =                                         \
        sizeof((const larder_entity_config[]){__VA_ARGS__}) / sizeof(larder_entity_config)

/* "Product/card:1:a:x" is an entity, a configuration, and the first of its parameters' values. */
struct reference {
    const char *entity;
    const char *name;
    larder_params params;
};

/* Valid for the next seven calls. */
struct reference refer(const char *text);

larder_entity_cache *config_of(larder_service *service, const char *reference);
void store(larder_service *service, const char *reference, const char *value);

/* The value, with "(stale)" after it if it is; or "(miss)", "(not found)" or a status's phrase. */
const char *got(larder_service *service, const char *reference);
const char *fetched(larder_service *service, const char *reference);

larder_status invalidate(larder_service *service, const char *reference, uint32_t flags,
                         uint64_t *killed);

#define assert_text(actual, expected)                                                    \
    do {                                                                                 \
        const char *actual_ = (actual);                                                  \
        if (strcmp(actual_, expected) != 0)                                              \
            cr_assert_fail("%s is \"%s\", expected \"%s\"", #actual, actual_, expected); \
    } while (0)

#endif
