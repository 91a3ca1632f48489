/* The methods of a Handle that only read. */
#ifndef PYTHON_READ_H
#define PYTHON_READ_H

#include "handle.h"

PyObject *read_value(struct handle *self, PyObject *key, PyObject *fallback);
PyObject *read_entry(struct handle *self, PyObject *key);
PyObject *read_many(struct handle *self, PyObject *keys);
PyObject *read_ttl(struct handle *self, PyObject *key);
PyObject *read_keys(struct handle *self, PyObject *args);

#endif
