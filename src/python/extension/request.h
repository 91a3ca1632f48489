/*
 * A request is a change, a limiter's decision or a step of a flight. It is prepared from Python's
 * arguments once, and then either made on the spot or submitted by nowait.c.
 */
#ifndef PYTHON_REQUEST_H
#define PYTHON_REQUEST_H

#include "values.h" /* first, as Python.h has to be */

#include <larder/nowait.h>

/* It points into itself and into its arguments. */
struct request {
    const struct operation *operation;
    larder_write write;
    larder_call call;
    union {
        larder_set_options set;
        larder_incr_options incr;
        larder_limit_options limit;
        larder_flight_options flight;
    } options;
    larder_rate rate;
    larder_ending ending;
    struct encoded key;
    struct encoded value; /* or the idempotency key, or a failure's message */
    const char **tags;
    larder_status status;
    int64_t counter;
};

/* Request: one that outlives the call that made it. */
struct request_object {
    PyObject ob_base;
    struct handle *handle;
    PyObject *args;
    struct request request;
};

extern PyType_Spec request_spec;

/* Gives the module a constant for each operation. */
bool request_add_operations(PyObject *module);

/* These take the operation, and then its arguments. */
PyObject *request_call(struct handle *handle, PyObject *args);
PyObject *request_call_now(struct handle *handle, PyObject *args);
PyObject *request_new(struct handle *handle, PyObject *args);

#endif
