/* Keys and values between Python's objects and the cache's bytes. */
#ifndef PYTHON_VALUES_H
#define PYTHON_VALUES_H

#include "handle.h"

/* Bytes that last as long as both the object that they were made from and this, unmoved. */
struct encoded {
    const char *data;
    size_t len;
    larder_type type;
    PyObject *owner; /* a reference to give up afterwards, or NULL */
    char digits[24];
};

/* Each returns false with an exception set. */
bool encode_key(PyObject *key, struct encoded *encoded);
bool encode_value(const struct handle *handle, PyObject *value, struct encoded *encoded);

/* MISSING if it cannot be read. A NUL follows `data`, which `bytes` holds unless that is NULL. */
PyObject *decode_value(const struct handle *handle, larder_type type, const char *data, size_t len,
                       PyObject *bytes);

#endif
