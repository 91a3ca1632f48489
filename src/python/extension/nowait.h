/* The methods of a Handle for an event loop. What they submit belongs to the calling thread. */
#ifndef PYTHON_NOWAIT_H
#define PYTHON_NOWAIT_H

#include "handle.h"

PyObject *nowait_submit(struct handle *self, PyObject *request);
PyObject *nowait_poll(struct handle *self, PyObject *args);
PyObject *nowait_poll_fd(struct handle *self, PyObject *args);

#endif
