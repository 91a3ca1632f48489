#include "read.h"

#include "values.h"

#define BATCH 32

/* Where one read puts its value: a short text or number in `small`, and the rest in `bytes`. */
struct landing {
    struct encoded key;
    PyObject *bytes;
    char small[256];
};

static void *allocate(larder_value *value, void *Py_UNUSED(arg))
{
    struct landing *landing = value->context;
    Py_CLEAR(landing->bytes);
    if (value->type >= LARDER_TYPE_TEXT && value->type <= LARDER_TYPE_NULL &&
        value->len < sizeof landing->small) {
        landing->small[value->len] = '\0';
        return landing->small;
    }
    landing->bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)value->len);
    return landing->bytes != NULL ? PyBytes_AsString(landing->bytes) : NULL;
}

static bool begin_read(PyObject *key, struct landing *landing, larder_value *value)
{
    landing->bytes = NULL;
    if (!encode_key(key, &landing->key))
        return false;
    value->key = landing->key.data;
    value->key_len = landing->key.len;
    value->context = landing;
    return true;
}

static void end_read(struct landing *landing)
{
    Py_XDECREF(landing->key.owner);
    Py_XDECREF(landing->bytes);
}

static PyObject *result_of(struct handle *self, const larder_value *value)
{
    struct landing *landing = value->context;
    if (value->status == LARDER_OK && value->type == LARDER_TYPE_BYTES)
        return Py_NewRef(landing->bytes);
    if (value->status == LARDER_MISS)
        return Py_NewRef(self->state->missing);
    if (value->status != LARDER_OK)
        return handle_raise(self, value->status);
    return decode_value(self, value->type, value->data, value->len, landing->bytes);
}

static PyObject *read_one(struct handle *self, PyObject *key, larder_value *value)
{
    struct landing landing;
    if (!begin_read(key, &landing, value))
        return NULL;
    larder_get_values(self->cache, value, 1, 0, allocate, NULL);
    PyObject *result = result_of(self, value);
    end_read(&landing);
    value->context = NULL;
    return result;
}

PyObject *read_value(struct handle *self, PyObject *key, PyObject *fallback)
{
    larder_value value;
    PyObject *result = read_one(self, key, &value);
    if (result != self->state->missing)
        return result;
    Py_DECREF(result);
    return Py_NewRef(fallback);
}

PyObject *read_entry(struct handle *self, PyObject *key)
{
    larder_value value;
    PyObject *result = read_one(self, key, &value);
    if (result == NULL)
        return NULL;
    if (value.status != LARDER_OK)
        value = (larder_value){0};
    return Py_BuildValue("NKLLI", result, (unsigned long long)value.version,
                         (long long)value.age_ms, (long long)value.ttl_ms, value.user_flags);
}

static bool read_batch(struct handle *self, PyObject *keys, Py_ssize_t first, Py_ssize_t count,
                       PyObject *found)
{
    struct landing landings[BATCH];
    larder_value values[BATCH];
    Py_ssize_t begun = 0;
    while (begun < count &&
           begin_read(PyTuple_GetItem(keys, first + begun), &landings[begun], &values[begun]))
        begun++;
    bool is_well = begun == count;
    if (is_well) {
        larder_status status =
            larder_get_values(self->cache, values, (size_t)count, 0, allocate, NULL);
        is_well = status == LARDER_OK || status == LARDER_MISS;
        if (!is_well)
            handle_raise(self, status);
    }
    for (Py_ssize_t i = 0; i < begun; i++) {
        PyObject *result = is_well ? result_of(self, &values[i]) : NULL;
        is_well = result != NULL &&
                  (result == self->state->missing ||
                   PyDict_SetItem(found, PyTuple_GetItem(keys, first + i), result) == 0);
        Py_XDECREF(result);
        end_read(&landings[i]);
    }
    return is_well;
}

PyObject *read_many(struct handle *self, PyObject *keys)
{
    Py_ssize_t count = PyTuple_Size(keys);
    PyObject *found = count >= 0 ? PyDict_New() : NULL;
    for (Py_ssize_t first = 0; found != NULL && first < count; first += BATCH) {
        if (!read_batch(self, keys, first, Py_MIN(BATCH, count - first), found))
            Py_CLEAR(found);
    }
    return found;
}

PyObject *read_ttl(struct handle *self, PyObject *key)
{
    struct encoded name;
    if (!encode_key(key, &name))
        return NULL;
    int64_t ttl_ms;
    larder_status status = larder_ttl(self->cache, name.data, name.len, &ttl_ms);
    Py_XDECREF(name.owner);
    if (status == LARDER_MISS)
        Py_RETURN_NONE;
    return status == LARDER_OK ? PyLong_FromLongLong(ttl_ms) : handle_raise(self, status);
}

static larder_status list_keys(larder_cursor *cursor, Py_ssize_t most, PyObject *keys)
{
    for (Py_ssize_t i = 0; i != most; i++) {
        const void *key;
        size_t len;
        larder_status status = larder_cursor_next(cursor, &key, &len, NULL);
        if (status != LARDER_OK)
            return status;
        PyObject *text = PyUnicode_DecodeUTF8(key, (Py_ssize_t)len, "surrogateescape");
        bool is_added = text != NULL && PyList_Append(keys, text) == 0;
        Py_XDECREF(text);
        if (!is_added)
            return LARDER_NO_MEMORY;
    }
    return LARDER_MISS;
}

/* A cursor belongs to one thread and an iterator does not, so the keys are listed in one call. */
PyObject *read_keys(struct handle *self, PyObject *args)
{
    larder_cursor_options options = {0};
    PyObject *start;
    Py_ssize_t most = -1;
    struct encoded prefix;
    if (!PyArg_ParseTuple(args, "Oz|n", &start, &options.tag, &most) || !encode_key(start, &prefix))
        return NULL;
    options.prefix = prefix.data;
    options.prefix_len = prefix.len;

    larder_cursor *cursor = NULL;
    PyObject *keys = PyList_New(0);
    larder_status status =
        keys != NULL ? larder_cursor_open(self->cache, &options, &cursor) : LARDER_NO_MEMORY;
    if (status == LARDER_OK)
        status = list_keys(cursor, most, keys);
    /* After LARDER_CHANGED no key has been present throughout, so none is owed. */
    if (status != LARDER_MISS && status != LARDER_CHANGED) {
        handle_raise(self, status);
        Py_CLEAR(keys);
    }
    larder_cursor_close(cursor);
    Py_XDECREF(prefix.owner);
    return keys;
}
