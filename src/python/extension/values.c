#include "values.h"

#include <endian.h>

static bool take_bytes(PyObject *bytes, struct encoded *encoded)
{
    char *data;
    Py_ssize_t len;
    if (bytes == NULL || PyBytes_AsStringAndSize(bytes, &data, &len) < 0)
        return false;
    encoded->data = data;
    encoded->len = (size_t)len;
    return true;
}

/* False, with no exception, for text that has a lone surrogate. */
static bool take_text(PyObject *text, struct encoded *encoded)
{
    Py_ssize_t len = 0;
    encoded->data = PyUnicode_AsUTF8AndSize(text, &len);
    encoded->len = (size_t)len;
    if (encoded->data == NULL)
        PyErr_Clear();
    return encoded->data != NULL;
}

bool encode_key(PyObject *key, struct encoded *encoded)
{
    encoded->owner = NULL;
    if (PyBytes_CheckExact(key))
        return take_bytes(key, encoded);
    if (PyUnicode_CheckExact(key) || PyUnicode_Check(key)) {
        if (take_text(key, encoded))
            return true;
        encoded->owner = PyUnicode_AsEncodedString(key, "utf-8", "surrogateescape");
        return take_bytes(encoded->owner, encoded);
    }
    if (PyBytes_Check(key))
        return take_bytes(key, encoded);
    PyErr_Format(PyExc_TypeError, "a key must be str or bytes, not %R", Py_TYPE(key));
    return false;
}

static void take_literal(const char *text, larder_type type, struct encoded *encoded)
{
    encoded->data = text;
    encoded->len = strlen(text);
    encoded->type = type;
}

/* False, with no exception, if it has more digits than Python will write. */
static bool take_integer(PyObject *integer, struct encoded *encoded)
{
    int overflow;
    long long number = PyLong_AsLongLongAndOverflow(integer, &overflow);
    encoded->type = LARDER_TYPE_INTEGER;
    if (overflow == 0) {
        encoded->data = encoded->digits;
        encoded->len = (size_t)snprintf(encoded->digits, sizeof encoded->digits, "%lld", number);
        return true;
    }
    encoded->owner = PyObject_Str(integer);
    if (encoded->owner != NULL && take_text(encoded->owner, encoded))
        return true;
    Py_CLEAR(encoded->owner);
    PyErr_Clear();
    return false;
}

static void take_float(double number, struct encoded *encoded)
{
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    bits = htole64(bits);
    encoded->data = memcpy(encoded->digits, &bits, sizeof bits);
    encoded->len = sizeof bits;
    encoded->type = LARDER_TYPE_FLOAT;
}

static bool serialize(const struct handle *handle, PyObject *value, struct encoded *encoded)
{
    int type;
    PyObject *bytes;
    encoded->owner = PyObject_CallFunctionObjArgs(handle->dumps, value, NULL);
    if (encoded->owner == NULL || !PyArg_ParseTuple(encoded->owner, "iS", &type, &bytes))
        return false;
    encoded->type = (larder_type)type;
    return take_bytes(bytes, encoded);
}

/* A subclass of one of these types goes to the serializer, or it would come back as its base. */
bool encode_value(const struct handle *handle, PyObject *value, struct encoded *encoded)
{
    encoded->owner = NULL;
    if (PyBytes_CheckExact(value)) {
        encoded->type = LARDER_TYPE_BYTES;
        return take_bytes(value, encoded);
    }
    if (PyUnicode_CheckExact(value) && take_text(value, encoded))
        encoded->type = LARDER_TYPE_TEXT;
    else if (PyFloat_CheckExact(value))
        take_float(PyFloat_AsDouble(value), encoded);
    else if (PyBool_Check(value))
        take_literal(value == Py_True ? "true" : "false", LARDER_TYPE_BOOLEAN, encoded);
    else if (value == Py_None)
        take_literal("", LARDER_TYPE_NULL, encoded);
    else if (!PyLong_CheckExact(value) || !take_integer(value, encoded))
        return serialize(handle, value, encoded);
    return true;
}

static PyObject *decode_float(const char *data)
{
    uint64_t bits;
    double number;
    memcpy(&bits, data, sizeof bits);
    bits = le64toh(bits);
    memcpy(&number, &bits, sizeof number);
    return PyFloat_FromDouble(number);
}

/* NULL for what is malformed or has no native form. */
static PyObject *decode_native(larder_type type, const char *data, size_t len)
{
    switch (type) {
    case LARDER_TYPE_TEXT:
        return PyUnicode_DecodeUTF8(data, (Py_ssize_t)len, NULL);
    case LARDER_TYPE_INTEGER:
        return PyLong_FromString(data, NULL, 10);
    case LARDER_TYPE_FLOAT:
        return len == sizeof(double) ? decode_float(data) : NULL;
    case LARDER_TYPE_BOOLEAN:
        return PyBool_FromLong(data[0] == 't');
    case LARDER_TYPE_NULL:
        return Py_NewRef(Py_None);
    default:
        return NULL;
    }
}

PyObject *decode_value(const struct handle *handle, larder_type type, const char *data, size_t len,
                       PyObject *bytes)
{
    PyObject *value = decode_native(type, data, len);
    if (value != NULL)
        return value;
    bytes = bytes != NULL ? Py_NewRef(bytes) : PyBytes_FromStringAndSize(data, (Py_ssize_t)len);
    if (bytes == NULL || type == LARDER_TYPE_BYTES)
        return bytes;
    PyErr_Clear();
    value = PyObject_CallFunction(handle->loads, "iO", (int)type, bytes);
    Py_DECREF(bytes);
    return value;
}
