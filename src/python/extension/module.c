/* The module, and the base class that lets Cache.get() run with no Python frame. */
#include "module.h"

#include "handle.h"
#include "pack.h"
#include "read.h"
#include "request.h"

PyObject *raise_status(const struct module_state *state, larder_status status, const char *message)
{
    if (PyErr_Occurred())
        return NULL;
    PyObject *error = PyObject_CallFunction(state->error_for, "iy", (int)status, message);
    if (error != NULL)
        PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_XDECREF(error);
    return NULL;
}

void free_object(PyObject *self)
{
    PyTypeObject *type = Py_TYPE(self);
    ((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
    Py_DECREF(type);
}

/* ---- CacheBase ------------------------------------------------------------------------------ */

struct cache_base {
    PyObject ob_base;
    PyObject *handle; /* NULL until the first use */
};

static int base_set_handle(PyObject *object, PyObject *handle, void *Py_UNUSED(closure))
{
    struct cache_base *self = (struct cache_base *)object;
    if (handle != NULL && !is_handle(handle)) {
        PyErr_SetString(PyExc_TypeError, "_handle must be a Handle");
        return -1;
    }
    PyObject *old = self->handle;
    self->handle = Py_XNewRef(handle);
    Py_XDECREF(old);
    return 0;
}

/* A new reference, which keeps the handle open for a call even if another thread closes it. */
static PyObject *base_get_handle(PyObject *object, void *Py_UNUSED(closure))
{
    struct cache_base *self = (struct cache_base *)object;
    if (self->handle != NULL)
        return Py_NewRef(self->handle);
    PyObject *handle = PyObject_CallMethod(object, "_open", NULL);
    if (handle != NULL && base_set_handle(object, handle, NULL) < 0)
        Py_CLEAR(handle);
    return handle;
}

static PyObject *base_is_open(PyObject *object, void *Py_UNUSED(closure))
{
    return PyBool_FromLong(((struct cache_base *)object)->handle != NULL);
}

static bool take_get_arguments(PyObject *const *args, Py_ssize_t count, PyObject *names,
                               PyObject *taken[2])
{
    bool is_right = count <= 2;
    for (Py_ssize_t i = 0; is_right && i < count; i++)
        taken[i] = args[i];
    for (Py_ssize_t i = 0; is_right && names != NULL && i < PyTuple_Size(names); i++) {
        PyObject *name = PyTuple_GetItem(names, i);
        bool is_default = PyUnicode_CompareWithASCIIString(name, "default") == 0;
        is_right = taken[is_default] == NULL &&
                   (is_default || PyUnicode_CompareWithASCIIString(name, "key") == 0);
        taken[is_default] = args[count + i];
    }
    if (is_right && taken[0] != NULL)
        return true;
    PyErr_SetString(PyExc_TypeError, "get() takes a key and, optionally, a default");
    return false;
}

static PyObject *base_get(PyObject *self, PyObject *const *args, Py_ssize_t count, PyObject *names)
{
    PyObject *taken[2] = {NULL, NULL};
    if (!take_get_arguments(args, count, names, taken))
        return NULL;
    PyObject *handle = base_get_handle(self, NULL);
    if (handle == NULL)
        return NULL;
    PyObject *value =
        read_value((struct handle *)handle, taken[0], taken[1] != NULL ? taken[1] : Py_None);
    Py_DECREF(handle);
    return value;
}

static void base_dealloc(PyObject *self)
{
    Py_XDECREF(((struct cache_base *)self)->handle);
    free_object(self);
}

static PyMethodDef base_methods[] = {
    {"get", METHOD(base_get), METH_FASTCALL | METH_KEYWORDS,
     "get($self, /, key, default=None)\n--\n\nReturn the key's value, or `default`."},
    {NULL},
};

static PyGetSetDef base_properties[] = {
    {"_handle", base_get_handle, base_set_handle},
    {"_is_open", base_is_open},
    {NULL},
};

static PyType_Slot base_slots[] = {
    {Py_tp_dealloc, base_dealloc},
    {Py_tp_methods, base_methods},
    {Py_tp_getset, base_properties},
    {0},
};

static PyType_Spec base_spec = {"larder._core.CacheBase", sizeof(struct cache_base), 0,
                                Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, base_slots};

/* ---- Functions ------------------------------------------------------------------------------ */

static PyObject *parse_rate(PyObject *module, PyObject *args)
{
    const char *text;
    int algorithm;
    long long burst;
    if (!PyArg_ParseTuple(args, "siL", &text, &algorithm, &burst))
        return NULL;
    larder_rate rate = {.algorithm = (larder_algorithm)algorithm, .burst = (uint64_t)burst};
    larder_status status = larder_parse_rate(text, &rate);
    if (status == LARDER_OK)
        status = larder_limit_validate(NULL, &rate, NULL);
    if (status != LARDER_OK)
        return raise_status(PyModule_GetState(module), LARDER_INVALID, larder_errmsg(NULL));
    return Py_BuildValue("LLiL", (long long)rate.limit, (long long)rate.period_ms, algorithm,
                         burst);
}

static PyObject *version(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    return PyUnicode_FromString(larder_version());
}

static PyMethodDef functions[] = {
    {"check_settings", handle_check_settings, METH_O},
    {"open", handle_open, METH_VARARGS},
    {"pack", pack, METH_VARARGS},
    {"parse_rate", parse_rate, METH_VARARGS},
    {"unpack", unpack, METH_VARARGS},
    {"version", version, METH_NOARGS},
    {NULL},
};

/* ---- The module ----------------------------------------------------------------------------- */

static bool import_from(const char *module_name, const char *name, PyObject **object)
{
    PyObject *module = PyImport_ImportModule(module_name);
    *object = module != NULL ? PyObject_GetAttrString(module, name) : NULL;
    Py_XDECREF(module);
    return *object != NULL;
}

static bool add_type(PyObject *module, PyType_Spec *spec, PyObject **type)
{
    *type = PyType_FromModuleAndSpec(module, spec, NULL);
    return *type != NULL && PyModule_AddType(module, (PyTypeObject *)*type) == 0;
}

static int module_exec(PyObject *module)
{
    struct module_state *state = PyModule_GetState(module);
    PyObject *base_type = NULL;
    state->missing = PyObject_CallNoArgs((PyObject *)&PyBaseObject_Type);
    bool is_ready = PyModule_AddObjectRef(module, "MISSING", state->missing) == 0 &&
                    import_from("larder._errors", "error_for", &state->error_for) &&
                    import_from("larder._waiting", "wait", &state->wait) &&
                    import_from("larder._waiting", "call_in_turn", &state->call_in_turn) &&
                    add_type(module, &handle_spec, &state->handle_type) &&
                    add_type(module, &request_spec, &state->request_type) &&
                    add_type(module, &base_spec, &base_type) && request_add_operations(module);
    Py_XDECREF(base_type);
    return is_ready ? 0 : -1;
}

static int module_traverse(PyObject *module, visitproc visit, void *arg)
{
    struct module_state *state = PyModule_GetState(module);
    Py_VISIT(state->handle_type);
    Py_VISIT(state->request_type);
    Py_VISIT(state->error_for);
    Py_VISIT(state->wait);
    Py_VISIT(state->call_in_turn);
    return 0;
}

/* There is no m_clear: a handle uses the state for as long as it lives. */
static void module_free(void *module)
{
    struct module_state *state = PyModule_GetState(module);
    Py_XDECREF(state->handle_type);
    Py_XDECREF(state->request_type);
    Py_XDECREF(state->missing);
    Py_XDECREF(state->error_for);
    Py_XDECREF(state->wait);
    Py_XDECREF(state->call_in_turn);
}

static PyModuleDef_Slot module_slots[] = {{Py_mod_exec, module_exec}, {0}};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,  .m_name = "larder._core", .m_size = sizeof(struct module_state),
    .m_methods = functions, .m_slots = module_slots,  .m_traverse = module_traverse,
    .m_free = module_free,
};

PyMODINIT_FUNC PyInit__core(void)
{
    return PyModuleDef_Init(&definition);
}
