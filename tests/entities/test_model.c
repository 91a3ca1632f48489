/*
 * Cascades on random registries, against a model that knows nothing of tags or closures.
 *
 * Every parameter is "0" or "1", so a set of parameters is a bit mask, and so is a choice of their
 * values. The model marks the instances that were invalidated, and then every instance that matches
 * a marked one along a dependency, until nothing changes.
 */
#include "entities/shop.h"

#define WORLDS 60
#define INVALIDATIONS 6
#define SCOPES 3
#define THINGS 7
#define MOST_EDGES 8
#define INSTANCES (1U << COUNT_OF(param_names))
#define UNIQUE_KEYS 0x1cU

/* Scope n adds parameter n - 1. */
static const char *const param_names[] = {"tenant", "site", "k", "entity", "m"};
static const char *const scope_names[SCOPES] = {"root", "tenant", "site"};
static const char *const thing_names[THINGS] = {"Root", "Tenant", "Site", "A", "B", "C", "D"};

/* An entity. It depends only on earlier ones, so there is no cycle. */
struct thing {
    bool exists;
    unsigned scope;
    unsigned params;
    unsigned instance;
};

/* A configuration; or, with no name, just an entity's dependencies on its scopes. */
struct view {
    unsigned thing;
    const char *name;
    unsigned edge_count;
    struct edge {
        unsigned target;
        unsigned by;
    } edges[MOST_EDGES];
};

static struct world {
    struct thing things[THINGS];
    struct view views[3 * THINGS];
    unsigned view_count;
    larder_entity_config configs[2 * THINGS];
    size_t config_count;
    larder_service *service;
    larder_service *admin;
} world;

static uint64_t seed = 6;

static unsigned roll(unsigned bound)
{
    return (unsigned)random_below(&seed, bound);
}

static void list_names(const char **names, unsigned mask)
{
    for (unsigned i = 0; i < COUNT_OF(param_names); i++) {
        if (mask >> i & 1)
            *names++ = param_names[i];
    }
}

static larder_params params_of(unsigned mask, unsigned values)
{
    static larder_param items[COUNT_OF(param_names)];
    size_t count = 0;
    for (unsigned i = 0; i < COUNT_OF(param_names); i++) {
        if (mask >> i & 1)
            items[count++] = (larder_param){param_names[i], values >> i & 1 ? "1" : "0"};
    }
    return (larder_params){items, count};
}

/* ---- Making a world ------------------------------------------------------------------------- */

static unsigned params_of_scope(unsigned scope)
{
    return (1U << scope) - 1;
}

/* An entity that is named after a scope lives in it, or in the one outside with its id as a key. */
static void add_thing(unsigned index)
{
    struct thing *thing = &world.things[index];
    bool is_namesake = index < SCOPES;
    thing->exists = !is_namesake || roll(4) != 0;
    thing->scope = is_namesake ? index - (index > 0 && roll(3) == 0) : roll(SCOPES);
    thing->instance = params_of_scope(is_namesake ? index : thing->scope);
    thing->params = thing->instance;
    if (!is_namesake || roll(4) == 0)
        thing->params |= roll(INSTANCES) & UNIQUE_KEYS;

    larder_entity entity = {thing_names[index], scope_names[thing->scope]};
    list_names(entity.unique_keys, thing->params & ~params_of_scope(thing->scope));
    assert_ok(larder_registry_add_entities(registry, &entity, thing->exists));
}

static struct view *add_view(unsigned index, const char *name)
{
    const struct thing *thing = &world.things[index];
    struct view *view = &world.views[world.view_count++];
    *view = (struct view){index, name};
    for (unsigned scope = 0; scope <= thing->scope; scope++) {
        if (world.things[scope].exists && scope != index)
            view->edges[view->edge_count++] =
                (struct edge){scope, world.things[scope].params & thing->params};
    }
    return view;
}

static void add_config(unsigned index, const char *name)
{
    struct view *view = add_view(index, name);
    larder_entity_config *config = &world.configs[world.config_count++];
    *config = (larder_entity_config){thing_names[index], HOUR, .name = name};
    larder_dependency *declared = config->depends_on;
    for (unsigned tries = index > 0 ? roll(4) : 0; tries > 0; tries--) {
        unsigned target = index > SCOPES && roll(2) == 0 ? index - 1 : roll(index);
        unsigned by = world.things[target].params & world.things[index].params;
        if (!world.things[target].exists)
            continue;
        declared->entity = thing_names[target];
        if (roll(3) == 0) {
            by &= roll(INSTANCES);
            list_names(declared->by, by);
            declared->flags = by == 0 ? LARDER_DEPEND_BY_NO_PARAMS : 0;
        }
        declared++;
        view->edges[view->edge_count++] = (struct edge){target, by};
    }
}

static void make_world(void)
{
    world = (struct world){0};
    larder_registry_close(registry);
    assert_ok(larder_registry_open(&registry));
    for (unsigned i = 0; i < SCOPES; i++) {
        larder_scope scope = {scope_names[i], {i > 0 ? param_names[i - 1] : NULL}};
        assert_ok(larder_registry_add_scopes(registry, &scope, 1));
    }
    for (unsigned i = 0; i < THINGS; i++)
        add_thing(i);
    assert_ok(larder_registry_build(registry));

    for (unsigned i = 0; i < THINGS; i++) {
        if (!world.things[i].exists)
            continue;
        add_view(i, NULL);
        if (roll(5) != 0)
            add_config(i, "one");
        if (roll(4) == 0)
            add_config(i, "two");
    }
    larder_service_options options = {world.configs, world.config_count};
    check(larder_service_open(cache, registry, &options, &world.service) == LARDER_OK, "%s",
          larder_errmsg(cache));
    assert_ok(larder_service_open(cache, registry, NULL, &world.admin));
}

/* ---- The model ------------------------------------------------------------------------------ */

struct change {
    unsigned thing;
    unsigned given;
    unsigned values;
    bool cascades;
    bool marked[THINGS][INSTANCES];
};

static bool matches_marked(const struct change *change, const struct view *view, unsigned values)
{
    for (const struct edge *edge = view->edges; edge < view->edges + view->edge_count; edge++) {
        for (unsigned theirs = 0; theirs < INSTANCES; theirs++) {
            if (change->marked[edge->target][theirs] && ((theirs ^ values) & edge->by) == 0)
                return true;
        }
    }
    return false;
}

static void spread(struct change *change)
{
    for (unsigned values = 0; values < INSTANCES; values++)
        change->marked[change->thing][values] = ((values ^ change->values) & change->given) == 0;
    for (bool has_grown = true; has_grown;) {
        has_grown = false;
        for (unsigned i = 0; i < world.view_count * INSTANCES; i++) {
            const struct view *view = &world.views[i / INSTANCES];
            bool *marked = &change->marked[view->thing][i % INSTANCES];
            if (!*marked && matches_marked(change, view, i % INSTANCES))
                has_grown = *marked = true;
        }
    }
}

static bool dies(const struct change *change, const struct view *view, unsigned values)
{
    const struct thing *thing = &world.things[view->thing];
    unsigned compared = change->cascades ? thing->instance : thing->params;
    if (view->thing == change->thing)
        return ((values ^ change->values) & compared) == 0;
    return change->cascades && matches_marked(change, view, values);
}

/* ---- Comparing ------------------------------------------------------------------------------ */

static unsigned survivals;

/* Stores what is missing, and returns how many were. With no `change`, all should be. */
static unsigned compare_and_restock(const struct change *change, unsigned number)
{
    unsigned dead = 0;
    for (unsigned i = 0; i < world.view_count * INSTANCES; i++) {
        const struct view *view = &world.views[i / INSTANCES];
        unsigned values = i % INSTANCES;
        unsigned mask = world.things[view->thing].params;
        if (view->name == NULL || (values & ~mask) != 0)
            continue;
        larder_entity_cache *config;
        char byte;
        assert_ok(
            larder_service_find(world.service, thing_names[view->thing], view->name, &config));
        larder_status status =
            larder_entity_get(config, params_of(mask, values), &(larder_result){&byte, 1});
        check(status == (change == NULL || dies(change, view, values) ? LARDER_MISS : LARDER_OK),
              "in world %u, of %s/%s %#x", number, thing_names[view->thing], view->name, values);
        survivals += status == LARDER_OK;
        dead += status == LARDER_MISS;
        if (status == LARDER_MISS)
            assert_ok(larder_entity_set(config, params_of(mask, values), TEXT("v"), NULL));
    }
    return dead;
}

SHOP_SUITE(model);

Test(model, cascades_on_random_registries_match_brute_force)
{
    unsigned deaths = 0;
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    for (unsigned number = 0; number < WORLDS; number++) {
        make_world();
        compare_and_restock(NULL, number);
        for (unsigned i = 0; i < INVALIDATIONS; i++) {
            struct change change = {roll(THINGS)};
            const struct thing *thing = &world.things[change.thing];
            if (!thing->exists)
                continue;
            change.values = roll(INSTANCES);
            change.cascades = roll(6) != 0;
            change.given = change.cascades && roll(3) == 0 ? thing->instance : thing->params;
            spread(&change);
            uint64_t killed;
            assert_ok(larder_entity_invalidate(
                world.admin, thing_names[change.thing], params_of(change.given, change.values),
                change.cascades ? 0 : LARDER_ENTITY_NO_CASCADE, &killed));
            assert_number(compare_and_restock(&change, number), killed);
            deaths += (unsigned)killed;
        }
        larder_service_close(world.service);
        larder_service_close(world.admin);
        assert_ok(larder_flush(cache));
    }
    check(deaths > 1000 && survivals > 1000, "%u died and %u survived", deaths, survivals);
}
