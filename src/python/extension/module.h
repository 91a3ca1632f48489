/*
 * larder._core: the library's calls, with Python's values. larder/_core.pyi describes it.
 *
 * Every call into the library is made with the GIL held. The library does its waiting through
 * larder._waiting.wait(), which lets go of it.
 */
#ifndef PYTHON_MODULE_H
#define PYTHON_MODULE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include <larder/larder.h>

#define METHOD(function) ((PyCFunction)(void (*)(void))(function))

/* One for each interpreter. */
struct module_state {
    PyObject *handle_type;
    PyObject *request_type;
    PyObject *missing;      /* stands for an absent value, since None can be stored */
    PyObject *error_for;    /* larder._errors.error_for */
    PyObject *wait;         /* larder._waiting.wait */
    PyObject *call_in_turn; /* larder._waiting.call_in_turn */
    size_t calls;           /* under way; any but the caller's own is waiting */
};

/* Raises the exception for a status, unless the wait has raised one already. Returns NULL. */
PyObject *raise_status(const struct module_state *state, larder_status status, const char *message);

/* The end of every tp_dealloc. */
void free_object(PyObject *self);

#endif
