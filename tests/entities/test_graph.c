/* A service's configurations: what they refuse, and what they say of themselves. */
#include <stdio.h>
#include <stdlib.h>

#include "entities/shop.h"

SHOP_SUITE(graph);

static const char *related(const larder_service *service, bool upwards, const char *entity,
                           uint32_t flags)
{
    const larder_entity *found[16];
    size_t count;
    assert_ok((upwards ? larder_service_dependencies : larder_service_dependents)(
        service, entity, flags, found, COUNT_OF(found), &count));
    const char *names = "";
    for (size_t i = 0; i < count; i++)
        names = text_of("%s%s%s", names, i > 0 ? " " : "", found[i]->name);
    return names;
}

Test(graph, says_what_depends_on_what)
{
    larder_service *shop = shop_open(NULL, (larder_service_options){0});
    assert_text(related(shop, false, "Product", 0), "Review");
    assert_text(related(shop, false, "Product", LARDER_GRAPH_TRANSITIVE), "Review Page");
    assert_text(related(shop, false, "Account", 0), "Invoice Search Project Product Review Page");
    assert_text(related(shop, false, "Page", LARDER_GRAPH_TRANSITIVE), "");
    assert_text(related(shop, true, "Page", 0), "Global Account Project Review");
    assert_text(related(shop, true, "Page", LARDER_GRAPH_TRANSITIVE),
                "Global Account Project Product Review");

    size_t count;
    assert_ok(larder_service_dependents(shop, "Global", 0, NULL, 0, &count));
    assert_number(count, 8);
    assert_refused(NULL, larder_service_dependents(shop, "Nothing", 0, NULL, 0, &count),
                   LARDER_INVALID, "no entity \"Nothing\"");
    assert_refused(NULL, larder_service_dependents(shop, "Plan", 2, NULL, 0, &count),
                   LARDER_INVALID, "unknown bits");
}

Test(graph, prints_as_a_summary_and_for_graphviz)
{
    larder_service *service = service_open(
        NULL,
        (larder_service_options){
            CONFIGS({"Invoice", HOUR, .name = "pdf", .not_found_ttl_ms = 5 * SECOND,
                     .depends_on = {{"Product"}, {"Search", .flags = LARDER_DEPEND_BY_NO_PARAMS}}}),
            .grace_ms = 90 * SECOND});
    char *text;
    assert_ok(larder_service_summary(service, &text));
    assert_text(text, "scopes: 3, entities: 9, configurations: 1, dependencies: 4\n"
                      "Invoice/pdf(accountId, invoiceId) in account, TTL 1h, grace 90s, "
                      "not-found 5s, timeout 1s\n"
                      "  depends on Global(), by its scope\n"
                      "  depends on Account(accountId), by its scope\n"
                      "  depends on Product(accountId)\n"
                      "  depends on Search()\n");
    free(text);

    assert_ok(larder_service_graphviz(service, &text));
    check(strstr(text, "digraph entities {\n") == text);
    assert_contains(text, "    \"Invoice\" [label=\"Invoice\\n(account)\"];\n");
    assert_contains(text, "    \"Invoice\" -> \"Product\" [label=\"accountId\"];\n");
    assert_contains(text,
                    "\"Page\" -> \"Project\" [label=\"accountId, projectId\", style=dashed];");
    assert_text(text + strlen(text) - 3, "\n}\n");
    free(text);
}

Test(graph, refuses_a_bad_configuration_at_start_up_and_names_it)
{
    static larder_layer *directory;
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    assert_ok(larder_layer_open_directory(sandbox_path("files"), &directory));
    const struct {
        larder_service_options options;
        const char *sentence;
        larder_status status; /* default LARDER_INVALID */
    } cases[] = {
        {{CONFIGS({"Product", HOUR, .depends_on = {{"Page"}}},
                  {"Page", HOUR, .depends_on = {{"Review"}}},
                  {"Review", HOUR, .depends_on = {{"Product"}}},
                  {"Plan", HOUR, .depends_on = {{"Product"}}})},
         "form a cycle: Product -> Page -> Review -> Product"},
        {{CONFIGS({"Account", HOUR, .depends_on = {{"Invoice"}}})},
         "form a cycle: Account -> Invoice -> Account"},
        {{CONFIGS({"Plan", HOUR, .name = "n", .depends_on = {{"Plan"}}})},
         "Plan/n depends on itself"},
        {{CONFIGS({"Page", HOUR, .depends_on = {{"Product", {"productId"}}}})},
         "Page depends on Product by the parameter \"productId\", which Page lacks"},
        {{CONFIGS({"Page", HOUR, .depends_on = {{"Product", {"pageId"}}}})},
         "by the parameter \"pageId\", which Product lacks"},
        {{CONFIGS({"Page", HOUR, .depends_on = {{"Nothing"}}})},
         "Page has a bad dependency: the registry has no entity \"Nothing\""},
        {{CONFIGS({"Page", HOUR,
                   .depends_on = {{"Review", {"accountId"}, LARDER_DEPEND_BY_NO_PARAMS}}})},
         "both by no parameters and by some"},
        {{CONFIGS({"Nothing", HOUR})}, "no entity \"Nothing\""},
        {{CONFIGS({"Plan"})}, "Plan: ttl_ms is required"},
        {{CONFIGS({"Plan", HOUR, .grace_ms = -1})}, "Plan: grace_ms is -1"},
        {{CONFIGS({"Plan", HOUR, .timeout_ms = ENDLESS + 1})}, "timeout_ms", LARDER_TOO_LARGE},
        {{CONFIGS({"Plan", HOUR}, {"Plan", HOUR, .name = "n"})}, "so each needs a name"},
        {{CONFIGS({"Plan", HOUR, .name = "n"}, {"Plan", HOUR, .name = "n"})},
         "Plan/n is configured twice",
         LARDER_EXISTS},
        {{CONFIGS({"Plan", HOUR, .name = "a/b"})}, "\"a/b\" cannot name a configuration"},
        {{CONFIGS({"Plan", HOUR, .reserved = {1}})}, "larder_entity_config.reserved"},
        {{.config_count = 1}, "the list of configurations is NULL"},
        {{.prefix = repeated('p', 129)}, "the prefix is 129 bytes", LARDER_TOO_LARGE},
        {{.grace_ms = -1}, "the service's grace_ms is -1"},
        {{.flags = LARDER_FETCHER_CACHE_NOT_FOUND}, "give the configuration a not_found_ttl_ms"},
        {{.layers = (const larder_layer *[]){directory}, .layer_count = 1},
         "the layer \"directory\" cannot invalidate tags"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        larder_service *service;
        assert_refused(cache, larder_service_open(cache, registry, &cases[i].options, &service),
                       cases[i].status != LARDER_OK ? cases[i].status : LARDER_INVALID,
                       cases[i].sentence);
        check(service == NULL);
    }

    larder_service *detached = shop_open(NULL, (larder_service_options){0});
    larder_entity_cache *found;
    assert_refused(NULL, larder_service_find(detached, "Product", NULL, &found), LARDER_MISS,
                   "Product has no configuration without a name");
    assert_refused(NULL, larder_service_find(detached, "Product", "tiny", &found), LARDER_MISS,
                   "Product has no configuration \"tiny\"");
    assert_refused(NULL, invalidate(detached, "Global", 0, NULL), LARDER_INVALID,
                   "opened without a handle");
    assert_text(got(detached, "Plan:free"), larder_strerror(LARDER_INVALID));
}
