/* The addon's entry point, and the way from JavaScript into each of its functions. */
#include <stdlib.h>

#include "functions.h"

static const struct function *const lists[] = {
    connection_functions, read_functions, write_functions, request_functions, limit_functions, NULL,
};

struct binding {
    struct addon *addon;
    const struct function *function;
};

struct module {
    struct addon addon;
    napi_ref results;
    struct binding bindings[];
};

static napi_value dispatch(napi_env env, napi_callback_info info)
{
    struct call call; /* its scratch memory is not cleared */
    size_t count = MOST_ARGUMENTS;
    void *data;
    if (napi_get_cb_info(env, info, &count, call.arguments, NULL, &data) != napi_ok)
        return NULL;
    const struct binding *binding = data;
    call.env = env;
    call.addon = binding->addon;
    call.is_out_of_memory = false;
    call.allocation_count = call.scratch_used = 0;

    uint32_t index = UINT32_MAX;
    napi_get_value_uint32(env, call.arguments[0], &index);
    call.handle =
        index < call.addon->handle_count ? call.addon->handles[index] : (struct handle){0};

    napi_value result = binding->function->run(&call);
    for (size_t i = 0; i < call.allocation_count; i++)
        free(call.allocations[i]);
    if (call.is_out_of_memory)
        napi_throw_error(env, "LARDER_NO_MEMORY", "out of memory");
    return result;
}

static void free_module(napi_env env, void *data, void *hint)
{
    (void)hint;
    struct module *module = data;
    napi_delete_reference(env, module->results);
    shapes_free(&module->addon.shapes);
    free(module->addon.handles);
    free(module);
}

static size_t count_functions(void)
{
    size_t count = 0;
    for (size_t i = 0; lists[i] != NULL; i++) {
        for (const struct function *function = lists[i]; function->name != NULL; function++)
            count++;
    }
    return count;
}

static bool export_functions(napi_env env, napi_value exports, struct module *module)
{
    struct binding *binding = module->bindings;
    for (size_t i = 0; lists[i] != NULL; i++) {
        for (const struct function *function = lists[i]; function->name != NULL; function++) {
            napi_value value;
            *binding = (struct binding){&module->addon, function};
            if (napi_create_function(env, function->name, NAPI_AUTO_LENGTH, dispatch, binding++,
                                     &value) != napi_ok ||
                napi_set_named_property(env, exports, function->name, value) != napi_ok)
                return false;
        }
    }
    return true;
}

NAPI_MODULE_INIT()
{
    struct module *module = calloc(1, sizeof *module + count_functions() * sizeof(struct binding));
    if (module == NULL || napi_set_instance_data(env, module, free_module, NULL) != napi_ok) {
        free(module);
        napi_throw_error(env, "LARDER_NO_MEMORY", "out of memory");
        return NULL;
    }
    napi_value results;
    void *memory;
    if (napi_create_arraybuffer(env, SLOT_COUNT * sizeof(union result), &memory, &results) !=
            napi_ok ||
        napi_create_reference(env, results, 1, &module->results) != napi_ok ||
        napi_set_named_property(env, exports, "results", results) != napi_ok)
        return NULL;
    module->addon.results = memory;
    return export_functions(env, exports, module) ? exports : NULL;
}
