/*
 * Reads MessagePack straight into Python's objects. msgpack-c's reader would build a tree first,
 * stop at 32 levels, and allocate whatever a count claims before it has seen the items.
 */
#include "pack.h"

#define TIMESTAMP (-1)

struct input {
    const uint8_t *at;
    const uint8_t *end;
    PyObject *restore;
};

static PyObject *unpack_value(struct input *in, int depth);

static PyObject *malformed(void)
{
    return PyErr_Format(PyExc_ValueError, "malformed MessagePack");
}

/* NULL, with an exception set, if there are not that many bytes. */
static const char *take(struct input *in, uint64_t len)
{
    if (len > (uint64_t)(in->end - in->at)) {
        malformed();
        return NULL;
    }
    in->at += len;
    return (const char *)in->at - len;
}

static bool take_number(struct input *in, unsigned size, uint64_t *number)
{
    const char *bytes = take(in, size);
    *number = 0;
    for (unsigned i = 0; bytes != NULL && i < size; i++)
        *number = *number << 8 | (uint8_t)bytes[i];
    return bytes != NULL;
}

static PyObject *unpack_whole(struct input in, int depth)
{
    PyObject *value = unpack_value(&in, depth);
    if (value == NULL || in.at == in.end)
        return value;
    Py_DECREF(value);
    return malformed();
}

static PyObject *unpack_text(struct input *in, uint64_t len)
{
    const char *data = take(in, len);
    return data != NULL ? PyUnicode_DecodeUTF8(data, (Py_ssize_t)len, NULL) : NULL;
}

static PyObject *unpack_bytes(struct input *in, uint64_t len)
{
    const char *data = take(in, len);
    return data != NULL ? PyBytes_FromStringAndSize(data, (Py_ssize_t)len) : NULL;
}

static PyObject *unpack_list(struct input *in, uint64_t count, int depth)
{
    PyObject *list = PyList_New(0);
    for (uint64_t i = 0; list != NULL && i < count; i++) {
        PyObject *item = unpack_value(in, depth);
        if (item == NULL || PyList_Append(list, item) < 0)
            Py_CLEAR(list);
        Py_XDECREF(item);
    }
    return list;
}

static PyObject *unpack_dict(struct input *in, uint64_t count, int depth)
{
    PyObject *dict = PyDict_New();
    for (uint64_t i = 0; dict != NULL && i < count; i++) {
        PyObject *key = unpack_value(in, depth);
        PyObject *value = key != NULL ? unpack_value(in, depth) : NULL;
        if (value == NULL || PyDict_SetItem(dict, key, value) < 0)
            Py_CLEAR(dict);
        Py_XDECREF(key);
        Py_XDECREF(value);
    }
    return dict;
}

static PyObject *unpack_extension(struct input *in, uint64_t len, int depth)
{
    const int8_t *number = (const int8_t *)take(in, len + 1);
    if (number == NULL)
        return NULL;
    struct input body = {in->at - len, in->at, in->restore};
    PyObject *inner = *number == TIMESTAMP ? unpack_bytes(&body, len) : unpack_whole(body, depth);
    return inner != NULL ? PyObject_CallFunction(in->restore, "iN", *number, inner) : NULL;
}

static PyObject *unpack_float(uint64_t bits, unsigned size)
{
    uint32_t short_bits = (uint32_t)bits;
    float short_number;
    double number;
    memcpy(&short_number, &short_bits, sizeof short_number);
    memcpy(&number, &bits, sizeof number);
    return PyFloat_FromDouble(size == sizeof(float) ? short_number : number);
}

enum kind {
    BYTES,
    EXTENSION,
    FLOAT,
    UNSIGNED,
    SIGNED,
    SHORT_EXTENSION,
    TEXT,
    LIST,
    DICT
};

/* The formats from 0xc4 to 0xdf, in which a number of `size` bytes follows the first. */
static const struct format {
    enum kind kind;
    unsigned size;
} formats[] = {
    {BYTES, 1},
    {BYTES, 2},
    {BYTES, 4},
    {EXTENSION, 1},
    {EXTENSION, 2},
    {EXTENSION, 4},
    {FLOAT, 4},
    {FLOAT, 8},
    {UNSIGNED, 1},
    {UNSIGNED, 2},
    {UNSIGNED, 4},
    {UNSIGNED, 8},
    {SIGNED, 1},
    {SIGNED, 2},
    {SIGNED, 4},
    {SIGNED, 8},
    {SHORT_EXTENSION, 0},
    {SHORT_EXTENSION, 0},
    {SHORT_EXTENSION, 0},
    {SHORT_EXTENSION, 0},
    {SHORT_EXTENSION, 0},
    {TEXT, 1},
    {TEXT, 2},
    {TEXT, 4},
    {LIST, 2},
    {LIST, 4},
    {DICT, 2},
    {DICT, 4},
};

static PyObject *unpack_sized(struct input *in, unsigned first, int depth)
{
    struct format format = formats[first - 0xc4];
    unsigned spare_bits = (64 - 8 * format.size) % 64;
    uint64_t number;
    if (!take_number(in, format.size, &number))
        return NULL;
    switch (format.kind) {
    case BYTES:
        return unpack_bytes(in, number);
    case EXTENSION:
        return unpack_extension(in, number, depth);
    case FLOAT:
        return unpack_float(number, format.size);
    case UNSIGNED:
        return PyLong_FromUnsignedLongLong(number);
    case SIGNED:
        return PyLong_FromLongLong((int64_t)(number << spare_bits) >> spare_bits);
    case SHORT_EXTENSION:
        return unpack_extension(in, 1U << ((first - 0xd4) & 7), depth);
    case TEXT:
        return unpack_text(in, number);
    case LIST:
        return unpack_list(in, number, depth);
    default:
        return unpack_dict(in, number, depth);
    }
}

static PyObject *unpack_value(struct input *in, int depth)
{
    if (++depth > MOST_DEPTH || in->at == in->end)
        return malformed();
    unsigned first = *in->at++;
    if (first < 0x80 || first >= 0xe0)
        return PyLong_FromLong((int8_t)first);
    if (first < 0x90)
        return unpack_dict(in, first & 0x0f, depth);
    if (first < 0xa0)
        return unpack_list(in, first & 0x0f, depth);
    if (first < 0xc0)
        return unpack_text(in, first & 0x1f);
    if (first == 0xc0)
        Py_RETURN_NONE;
    if (first == 0xc1)
        return malformed();
    return first < 0xc4 ? PyBool_FromLong(first == 0xc3) : unpack_sized(in, first, depth);
}

PyObject *unpack(PyObject *Py_UNUSED(module), PyObject *args)
{
    struct input in;
    Py_ssize_t len;
    if (!PyArg_ParseTuple(args, "y#O", &in.at, &len, &in.restore))
        return NULL;
    in.end = in.at + len;
    return unpack_whole(in, 0);
}
