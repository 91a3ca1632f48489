/* The library writes into a request until it completes, so it holds a reference meanwhile. */
#include "nowait.h"

#include "request.h"

#define BATCH 32

PyObject *nowait_submit(struct handle *self, PyObject *request)
{
    if (Py_TYPE(request) != (PyTypeObject *)self->state->request_type)
        return PyErr_Format(PyExc_TypeError, "submit() takes a Request");
    struct request_object *object = (struct request_object *)request;
    object->request.write.context = request;
    larder_status status = larder_submit(object->handle->cache, &object->request.write, 1,
                                         LARDER_SUBMIT_NONBLOCK | LARDER_SUBMIT_WILL_POLL, NULL);
    if (status == LARDER_BUSY)
        Py_RETURN_FALSE;
    if (status != LARDER_OK)
        return handle_raise(object->handle, status);
    Py_INCREF(request);
    Py_RETURN_TRUE;
}

PyObject *nowait_poll(struct handle *self, PyObject *Py_UNUSED(args))
{
    PyObject *completed = PyList_New(0);
    for (size_t count = BATCH; completed != NULL && count == BATCH;) {
        larder_completion completions[BATCH];
        larder_status status = larder_poll(self->cache, completions, BATCH, &count);
        if (status != LARDER_OK) {
            handle_raise(self, status);
            Py_DECREF(completed);
            return NULL;
        }
        for (size_t i = 0; i < count; i++) {
            struct request_object *object = completions[i].context;
            object->request.status = completions[i].status;
            object->request.counter = completions[i].value;
            if (completed != NULL && PyList_Append(completed, (PyObject *)object) < 0)
                Py_CLEAR(completed);
            Py_DECREF((PyObject *)object);
        }
    }
    return completed;
}

PyObject *nowait_poll_fd(struct handle *self, PyObject *Py_UNUSED(args))
{
    int fd;
    larder_status status = larder_poll_fd(self->cache, &fd);
    return status == LARDER_OK ? PyLong_FromLong(fd) : handle_raise(self, status);
}
