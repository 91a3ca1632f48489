/* Handle: one namespace of a cache, with the serializer for its values. */
#ifndef PYTHON_HANDLE_H
#define PYTHON_HANDLE_H

#include "module.h"

struct handle {
    PyObject ob_base;
    struct module_state *state;
    larder *cache;
    PyObject *dumps; /* value -> (type, bytes) */
    PyObject *loads; /* type, bytes -> value, or MISSING */
};

extern PyType_Spec handle_spec;

bool is_handle(PyObject *object);
PyObject *handle_open(PyObject *module, PyObject *args);
PyObject *handle_check_settings(PyObject *module, PyObject *settings);

/* Raises the exception for the handle's latest failure. Returns NULL. */
PyObject *handle_raise(const struct handle *handle, larder_status status);

#endif
