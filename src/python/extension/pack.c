#include "pack.h"

#include <msgpack.h>

static bool pack_value(msgpack_packer *out, PyObject *value, PyObject *reduce, int depth);

static bool written(int result)
{
    if (result != 0)
        PyErr_NoMemory();
    return result == 0;
}

static bool pack_into(msgpack_sbuffer *buffer, PyObject *value, PyObject *reduce, int depth)
{
    msgpack_packer out;
    msgpack_packer_init(&out, buffer, msgpack_sbuffer_write);
    return pack_value(&out, value, reduce, depth);
}

static bool pack_extension(msgpack_packer *out, PyObject *value, PyObject *reduce, int depth)
{
    PyObject *pair = PyObject_CallFunctionObjArgs(reduce, value, NULL);
    msgpack_sbuffer body = {0};
    int number;
    PyObject *inner;
    bool is_packed = pair != NULL && PyArg_ParseTuple(pair, "iO", &number, &inner) &&
                     pack_into(&body, inner, reduce, depth) &&
                     written(msgpack_pack_ext(out, body.size, (int8_t)number)) &&
                     written(msgpack_pack_ext_body(out, body.data, body.size));
    msgpack_sbuffer_destroy(&body);
    Py_XDECREF(pair);
    return is_packed;
}

/* Other threads run whenever `reduce` does, so containers are packed from copies. */
static bool pack_list(msgpack_packer *out, PyObject *list, PyObject *reduce, int depth)
{
    PyObject *copy = PyList_AsTuple(list);
    Py_ssize_t count = copy != NULL ? PyTuple_Size(copy) : 0;
    bool is_packed = copy != NULL && written(msgpack_pack_array(out, (size_t)count));
    for (Py_ssize_t i = 0; is_packed && i < count; i++)
        is_packed = pack_value(out, PyTuple_GetItem(copy, i), reduce, depth);
    Py_XDECREF(copy);
    return is_packed;
}

static bool pack_dict(msgpack_packer *out, PyObject *dict, PyObject *reduce, int depth)
{
    PyObject *copy = PyDict_Copy(dict);
    bool is_packed = copy != NULL && written(msgpack_pack_map(out, (size_t)PyDict_Size(copy)));
    PyObject *key;
    PyObject *value;
    for (Py_ssize_t at = 0; is_packed && PyDict_Next(copy, &at, &key, &value);)
        is_packed = pack_value(out, key, reduce, depth) && pack_value(out, value, reduce, depth);
    Py_XDECREF(copy);
    return is_packed;
}

static bool pack_value(msgpack_packer *out, PyObject *value, PyObject *reduce, int depth)
{
    if (++depth > MOST_DEPTH) {
        PyErr_Format(PyExc_ValueError, "the value contains itself, or is nested over %d deep",
                     MOST_DEPTH);
        return false;
    }
    if (PyUnicode_CheckExact(value)) {
        Py_ssize_t len;
        const char *text = PyUnicode_AsUTF8AndSize(value, &len);
        if (text != NULL)
            return written(msgpack_pack_str(out, (size_t)len)) &&
                   written(msgpack_pack_str_body(out, text, (size_t)len));
        PyErr_Clear();
    } else if (PyLong_CheckExact(value)) {
        int overflow;
        long long number = PyLong_AsLongLongAndOverflow(value, &overflow);
        if (overflow == 0)
            return written(msgpack_pack_int64(out, number));
    } else if (PyFloat_CheckExact(value)) {
        return written(msgpack_pack_double(out, PyFloat_AsDouble(value)));
    } else if (PyBool_Check(value)) {
        return written(value == Py_True ? msgpack_pack_true(out) : msgpack_pack_false(out));
    } else if (value == Py_None) {
        return written(msgpack_pack_nil(out));
    } else if (PyBytes_CheckExact(value)) {
        size_t len = (size_t)PyBytes_Size(value);
        return written(msgpack_pack_bin(out, len)) &&
               written(msgpack_pack_bin_body(out, PyBytes_AsString(value), len));
    } else if (PyList_CheckExact(value)) {
        return pack_list(out, value, reduce, depth);
    } else if (PyDict_CheckExact(value)) {
        return pack_dict(out, value, reduce, depth);
    }
    return pack_extension(out, value, reduce, depth);
}

PyObject *pack(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *value;
    PyObject *reduce;
    msgpack_sbuffer buffer = {0};
    PyObject *packed = NULL;
    if (PyArg_ParseTuple(args, "OO", &value, &reduce) && pack_into(&buffer, value, reduce, 0))
        packed = PyBytes_FromStringAndSize(buffer.data, (Py_ssize_t)buffer.size);
    msgpack_sbuffer_destroy(&buffer);
    return packed;
}
