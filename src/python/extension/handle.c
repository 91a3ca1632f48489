#include "handle.h"

#include <larder/meter.h>
#include <larder/primary.h>

#include "nowait.h"
#include "read.h"
#include "request.h"

PyObject *handle_raise(const struct handle *handle, larder_status status)
{
    return raise_status(handle->state, status, larder_errmsg(handle->cache));
}

/* ---- Opening and closing -------------------------------------------------------------------- */

/* An exception, such as KeyboardInterrupt, stays set until the library's call has returned. */
static int wait_in_python(int fd, int events, int64_t timeout_us, void *arg)
{
    const struct module_state *state = arg;
    if (PyErr_Occurred())
        return 1;
    PyObject *result =
        PyObject_CallFunction(state->wait, "iid", fd, events, (double)timeout_us / 1e6);
    Py_XDECREF(result);
    return result == NULL;
}

/* `settings` is a tuple of (name, value), into which `config` may point. */
static bool configure(const struct module_state *state, PyObject *settings, larder_config *config)
{
    for (Py_ssize_t i = 0; i < PyTuple_Size(settings); i++) {
        const char *name;
        const char *value;
        if (!PyArg_ParseTuple(PyTuple_GetItem(settings, i), "ss", &name, &value))
            return false;
        if (larder_config_set(config, name, value) != LARDER_OK) {
            raise_status(state, LARDER_INVALID, larder_errmsg(NULL));
            return false;
        }
    }
    return !PyErr_Occurred();
}

PyObject *handle_check_settings(PyObject *module, PyObject *settings)
{
    larder_config config = {0};
    return configure(PyModule_GetState(module), settings, &config) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *wrap(struct module_state *state, larder *cache, PyObject *dumps, PyObject *loads)
{
    struct handle *handle =
        PyErr_Occurred() ? NULL : PyObject_New(struct handle, (PyTypeObject *)state->handle_type);
    if (handle == NULL) {
        larder_close(cache);
        return NULL;
    }
    handle->state = state;
    handle->cache = cache;
    handle->dumps = Py_NewRef(dumps);
    handle->loads = Py_NewRef(loads);
    return (PyObject *)handle;
}

PyObject *handle_open(PyObject *module, PyObject *args)
{
    struct module_state *state = PyModule_GetState(module);
    larder_config config = {0};
    larder_options options = {
        .config = &config,
        .poll_us = LARDER_NO_POLLING, /* it would spin with the GIL held */
        .start = LARDER_START_DAEMON,
        .flags = LARDER_OPEN_SHARED | LARDER_OPEN_LAZY | LARDER_OPEN_CHECK_OWNER,
        .wait = wait_in_python,
        .wait_arg = state,
    };
    const char *dir;
    long long timeout_ms;
    int is_buffered;
    PyObject *settings;
    if (!PyArg_ParseTuple(args, "yyLpzO", &dir, &options.application, &timeout_ms, &is_buffered,
                          &options.trusted_user, &settings) ||
        !configure(state, settings, &config))
        return NULL;
    options.timeout_ms = timeout_ms;
    options.writes = is_buffered ? LARDER_WRITES_BUFFERED : LARDER_WRITES_SOCKET;

    larder *cache;
    larder_status status = larder_open(dir[0] != '\0' ? dir : NULL, &options, &cache);
    if (status != LARDER_OK)
        return raise_status(state, status, larder_errmsg(NULL));
    return wrap(state, cache, Py_None, Py_None);
}

static PyObject *open_namespace(struct handle *self, PyObject *args)
{
    const char *name;
    PyObject *dumps;
    PyObject *loads;
    if (!PyArg_ParseTuple(args, "sOO", &name, &dumps, &loads))
        return NULL;
    larder *other;
    larder_status status = larder_open_namespace(self->cache, name, &other);
    return status == LARDER_OK ? wrap(self->state, other, dumps, loads)
                               : handle_raise(self, status);
}

/* Closing may wait, and so run Python code, while an exception is on its way up. */
static void handle_dealloc(PyObject *object)
{
    struct handle *self = (struct handle *)object;
    PyObject *type;
    PyObject *error;
    PyObject *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    larder_close(self->cache);
    PyErr_Restore(type, error, traceback);
    Py_DECREF(self->dumps);
    Py_DECREF(self->loads);
    free_object(object);
}

bool is_handle(PyObject *object)
{
    return PyType_GetSlot(Py_TYPE(object), Py_tp_dealloc) == (void *)handle_dealloc;
}

/* ---- About the cache ------------------------------------------------------------------------ */

static PyObject *directory(struct handle *self, PyObject *Py_UNUSED(args))
{
    return PyUnicode_DecodeFSDefault(larder_directory(self->cache));
}

static PyObject *statistic(const larder_stats *stats, const larder_field *field)
{
    const void *at = (const char *)stats + field->offset;
    return field->unit == LARDER_UNIT_RATIO ? PyFloat_FromDouble(*(const double *)at)
                                            : PyLong_FromUnsignedLongLong(*(const uint64_t *)at);
}

static PyObject *statistics(struct handle *self, PyObject *Py_UNUSED(args))
{
    larder_stats stats = {0};
    larder_status status = larder_get_stats(self->cache, &stats);
    if (status != LARDER_OK || PyErr_Occurred())
        return handle_raise(self, status);
    PyObject *result = PyDict_New();
    const larder_field *field;
    for (size_t i = 0; result != NULL && (field = larder_stats_field(i)) != NULL; i++) {
        PyObject *value = statistic(&stats, field);
        if (value == NULL || PyDict_SetItemString(result, field->name, value) < 0)
            Py_CLEAR(result);
        Py_XDECREF(value);
    }
    return result;
}

static PyObject *meter(struct handle *self, PyObject *args)
{
    int which;
    long long amount = 1;
    if (!PyArg_ParseTuple(args, "i|L", &which, &amount))
        return NULL;
    larder_meter_add(self->cache, (larder_meter)which, (uint64_t)amount);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"call", METHOD(request_call), METH_VARARGS},
    {"call_now", METHOD(request_call_now), METH_VARARGS},
    {"directory", METHOD(directory), METH_NOARGS},
    {"entry", METHOD(read_entry), METH_O},
    {"get_many", METHOD(read_many), METH_O},
    {"keys", METHOD(read_keys), METH_VARARGS},
    {"meter", METHOD(meter), METH_VARARGS},
    {"namespace", METHOD(open_namespace), METH_VARARGS},
    {"poll", METHOD(nowait_poll), METH_NOARGS},
    {"poll_fd", METHOD(nowait_poll_fd), METH_NOARGS},
    {"prepare", METHOD(request_new), METH_VARARGS},
    {"stats", METHOD(statistics), METH_NOARGS},
    {"submit", METHOD(nowait_submit), METH_O},
    {"ttl", METHOD(read_ttl), METH_O},
    {NULL},
};

static PyType_Slot slots[] = {{Py_tp_dealloc, handle_dealloc}, {Py_tp_methods, methods}, {0}};

PyType_Spec handle_spec = {"larder._core.Handle", sizeof(struct handle), 0,
                           Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
