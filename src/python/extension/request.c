#include "request.h"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

struct operation {
    const char *name;
    larder_op op;
    bool (*prepare)(struct handle *handle, PyObject *args, struct request *request);
    larder_status (*perform)(larder *cache, struct request *request);
    /* NULL with no exception set if the status is a failure. */
    PyObject *(*result)(struct handle *handle, struct request *request);
};

/* ---- Arguments ------------------------------------------------------------------------------ */

/* These three are converters for PyArg_ParseTuple(), into a request. */
static int take_key(PyObject *key, struct request *request)
{
    if (!encode_key(key, &request->key))
        return false;
    request->write.key = request->call.flight.key = request->key.data;
    request->write.key_len = request->call.flight.key_len = request->key.len;
    return true;
}

static int take_idempotency_key(PyObject *key, struct request *request)
{
    return key == Py_None || encode_key(key, &request->value);
}

static int take_tags(PyObject *tags, struct request *request)
{
    Py_ssize_t count = PyTuple_Size(tags);
    if (count <= 0)
        return count == 0;
    request->tags = PyMem_Calloc((size_t)count, sizeof *request->tags);
    if (request->tags == NULL) {
        PyErr_NoMemory();
        return false;
    }
    for (Py_ssize_t i = 0; i < count; i++) {
        PyObject *tag = PyTuple_GetItem(tags, i);
        if (!PyUnicode_Check(tag)) {
            PyErr_Format(PyExc_TypeError, "a tag must be str, not %R", Py_TYPE(tag));
            return false;
        }
        if (!PyArg_Parse(tag, "s", &request->tags[i]))
            return false;
    }
    request->write.tags = request->tags;
    request->write.tag_count = (size_t)count;
    return true;
}

static bool take_value(struct handle *handle, PyObject *value, struct request *request)
{
    if (!encode_value(handle, value, &request->value))
        return false;
    request->write.value = request->value.data;
    request->write.value_len = request->value.len;
    request->write.set_options = &request->options.set;
    request->options.set.type = request->value.type;
    request->options.set.tags = request->write.tags;
    request->options.set.tag_count = request->write.tag_count;
    return true;
}

/* ---- Entries -------------------------------------------------------------------------------- */

static bool prepare_store(struct handle *handle, PyObject *args, struct request *request)
{
    PyObject *op;
    PyObject *value;
    int keeps_expiry = false;
    if (!PyArg_ParseTuple(args, "OO&OL|O&Lp", &op, take_key, request, &value,
                          &request->options.set.ttl_ms, take_tags, request, &request->write.version,
                          &keeps_expiry))
        return false;
    request->options.set.flags = keeps_expiry ? LARDER_SET_KEEP_EXPIRY : 0;
    return take_value(handle, value, request);
}

static larder_status perform_store(larder *cache, struct request *request)
{
    const larder_write *write = &request->write;
    if (write->op == LARDER_OP_CAS)
        return larder_cas(cache, write->key, write->key_len, write->value, write->value_len,
                          write->version, write->set_options);
    return (write->op == LARDER_OP_ADD ? larder_add : larder_set)(
        cache, write->key, write->key_len, write->value, write->value_len, write->set_options);
}

static bool prepare_key(struct handle *Py_UNUSED(handle), PyObject *args, struct request *request)
{
    PyObject *op;
    return PyArg_ParseTuple(args, "OO&|L", &op, take_key, request, &request->write.ttl_ms);
}

static larder_status perform_touch(larder *cache, struct request *request)
{
    return larder_touch(cache, request->key.data, request->key.len, request->write.ttl_ms);
}

static larder_status perform_delete(larder *cache, struct request *request)
{
    return larder_delete(cache, request->key.data, request->key.len);
}

static larder_status perform_flush(larder *cache, struct request *request)
{
    return larder_flush_prefix(cache, request->key.data, request->key.len);
}

static bool prepare_tags(struct handle *Py_UNUSED(handle), PyObject *args, struct request *request)
{
    PyObject *op;
    return PyArg_ParseTuple(args, "OO&", &op, take_tags, request);
}

static larder_status perform_invalidate(larder *cache, struct request *request)
{
    return larder_invalidate(cache, request->write.tags, request->write.tag_count, NULL);
}

static PyObject *result_done(struct handle *Py_UNUSED(handle), struct request *request)
{
    larder_status status = request->status;
    if (status == LARDER_MISS || status == LARDER_EXISTS || status == LARDER_CHANGED)
        Py_RETURN_FALSE;
    return status == LARDER_OK ? Py_NewRef(Py_True) : NULL;
}

static bool prepare_incr(struct handle *Py_UNUSED(handle), PyObject *args, struct request *request)
{
    PyObject *op;
    larder_incr_options *options = &request->options.incr;
    int needs_key = false;
    if (!PyArg_ParseTuple(args, "OO&LL|O&p", &op, take_key, request, &request->write.delta,
                          &options->ttl_if_new_ms, take_idempotency_key, request, &needs_key))
        return false;
    options->idempotency_key = request->value.data;
    options->idempotency_key_len = request->value.len;
    options->flags = needs_key ? LARDER_INCR_IF_PRESENT : 0;
    request->write.incr_options = options;
    return true;
}

static larder_status perform_incr(larder *cache, struct request *request)
{
    return larder_incr(cache, request->key.data, request->key.len, request->write.delta,
                       &request->options.incr, &request->counter);
}

static PyObject *result_counter(struct handle *Py_UNUSED(handle), struct request *request)
{
    if (request->status == LARDER_MISS)
        Py_RETURN_NONE;
    return request->status == LARDER_OK ? PyLong_FromLongLong(request->counter) : NULL;
}

/* ---- Limiters ------------------------------------------------------------------------------- */

static bool prepare_limit(struct handle *Py_UNUSED(handle), PyObject *args, struct request *request)
{
    PyObject *op;
    larder_rate *rate = &request->rate;
    larder_limit_options *options = &request->options.limit;
    if (!PyArg_ParseTuple(args, "OO&(LLiL)|LO&", &op, take_key, request, &rate->limit,
                          &rate->period_ms, &rate->algorithm, &rate->burst, &options->cost,
                          take_idempotency_key, request))
        return false;
    options->idempotency_key = request->value.data;
    options->idempotency_key_len = request->value.len;
    request->call.rate = rate;
    request->call.limit_options = options;
    request->write.call = &request->call;
    return true;
}

static larder_status perform_limit(larder *cache, struct request *request)
{
    return larder_limit(cache, request->key.data, request->key.len, &request->rate,
                        &request->options.limit, &request->call.decision);
}

static larder_status perform_peek(larder *cache, struct request *request)
{
    return larder_limit_peek(cache, request->key.data, request->key.len, &request->rate,
                             &request->options.limit, &request->call.decision);
}

static larder_status perform_reset(larder *cache, struct request *request)
{
    return larder_limit_reset(cache, request->key.data, request->key.len, &request->rate);
}

static PyObject *result_decision(struct handle *Py_UNUSED(handle), struct request *request)
{
    const larder_decision *decision = &request->call.decision;
    if (request->status != LARDER_OK && request->status != LARDER_RATE_LIMITED)
        return NULL;
    return Py_BuildValue("OLLdd", decision->admitted ? Py_True : Py_False,
                         (long long)decision->limit, (long long)decision->remaining,
                         (double)decision->reset_ms / 1000, (double)decision->retry_ms / 1000);
}

/* ---- Flights -------------------------------------------------------------------------------- */

static bool prepare_begin(struct handle *Py_UNUSED(handle), PyObject *args, struct request *request)
{
    PyObject *op;
    larder_flight_options *options = &request->options.flight;
    int joins;
    if (!PyArg_ParseTuple(args, "OO&LO&Lp", &op, take_key, request, &options->lease_ms, take_tags,
                          request, &options->version, &joins))
        return false;
    options->tags = request->write.tags;
    options->tag_count = request->write.tag_count;
    options->flags = LARDER_FLIGHT_IF_VERSION | (joins ? 0 : LARDER_FLIGHT_NO_JOIN);
    request->call.flight_options = options;
    request->write.call = &request->call;
    return true;
}

static larder_status perform_begin(larder *cache, struct request *request)
{
    return larder_flight_begin(cache, request->key.data, request->key.len, &request->options.flight,
                               &request->call.flight);
}

static PyObject *result_flight(struct handle *Py_UNUSED(handle), struct request *request)
{
    const larder_flight *flight = &request->call.flight;
    if (request->status == LARDER_CHANGED)
        Py_RETURN_NONE;
    if (request->status == LARDER_LOADING)
        return Py_BuildValue("iO", 0, Py_False);
    if (request->status != LARDER_OK)
        return NULL;
    return Py_BuildValue("LO", (long long)flight->id, flight->leads ? Py_True : Py_False);
}

static bool prepare_wait(struct handle *Py_UNUSED(handle), PyObject *args, struct request *request)
{
    PyObject *op;
    request->write.call = &request->call;
    return PyArg_ParseTuple(args, "OO&LL", &op, take_key, request, &request->call.flight.id,
                            &request->write.ttl_ms);
}

static larder_status perform_wait(larder *cache, struct request *request)
{
    larder_call *call = &request->call;
    return larder_flight_wait_typed(cache, &call->flight, request->write.ttl_ms, &call->value,
                                    &call->value_len, NULL, &call->type);
}

static PyObject *result_outcome(struct handle *handle, struct request *request)
{
    const larder_call *call = &request->call;
    if (request->status == LARDER_MISS || request->status == LARDER_CHANGED)
        return Py_NewRef(handle->state->missing);
    if (request->status == LARDER_LOAD_FAILED && call->value != NULL)
        return raise_status(handle->state, request->status, call->value);
    if (request->status != LARDER_OK)
        return NULL;
    return decode_value(handle, call->type, call->value, call->value_len, NULL);
}

static void set_ending(struct request *request, larder_status status, larder_effect effect)
{
    request->ending = (larder_ending){status, effect, request->value.data, request->value.len,
                                      request->write.set_options};
    request->call.ending = &request->ending;
    request->write.call = &request->call;
}

/* A value that is too large for the cache removes the older one, and its waiters begin again. */
static bool prepare_land(struct handle *handle, PyObject *args, struct request *request)
{
    PyObject *op;
    PyObject *value;
    if (!PyArg_ParseTuple(args, "OO&LOLO&I", &op, take_key, request, &request->call.flight.id,
                          &value, &request->options.set.ttl_ms, take_tags, request,
                          &request->options.set.user_flags) ||
        !take_value(handle, value, request))
        return false;
    if (request->value.len <= larder_max_value(handle->cache)) {
        set_ending(request, LARDER_OK, LARDER_EFFECT_STORE);
        return true;
    }
    request->value.len = request->write.value_len = 0;
    request->options.set.type = LARDER_TYPE_NONE;
    set_ending(request, LARDER_CHANGED, LARDER_EFFECT_DELETE);
    return true;
}

/* With a message the load has failed. With none, a waiter takes it over. */
static bool prepare_abandon(struct handle *Py_UNUSED(handle), PyObject *args,
                            struct request *request)
{
    PyObject *op;
    Py_ssize_t len = 0;
    if (!PyArg_ParseTuple(args, "OO&L|y#", &op, take_key, request, &request->call.flight.id,
                          &request->value.data, &len))
        return false;
    request->value.len = (size_t)len;
    set_ending(request, len > 0 ? LARDER_LOAD_FAILED : LARDER_CHANGED, LARDER_EFFECT_NONE);
    return true;
}

static larder_status perform_end(larder *cache, struct request *request)
{
    return larder_flight_end(cache, &request->call.flight, &request->ending, NULL);
}

static PyObject *result_landed(struct handle *handle, struct request *request)
{
    if (request->ending.effect == LARDER_EFFECT_DELETE)
        return raise_status(handle->state, LARDER_TOO_LARGE, "it is over the limit of max_value");
    return result_done(handle, request);
}

/* ---- Requests ------------------------------------------------------------------------------- */

/* The library has no no-wait form of these, and refuses this number. */
#define NOT_SUBMITTED ((larder_op)-1)

static const struct operation operations[] = {
    {"SET", LARDER_OP_SET, prepare_store, perform_store, result_done},
    {"ADD", LARDER_OP_ADD, prepare_store, perform_store, result_done},
    {"CAS", LARDER_OP_CAS, prepare_store, perform_store, result_done},
    {"TOUCH", LARDER_OP_TOUCH, prepare_key, perform_touch, result_done},
    {"DELETE", LARDER_OP_DELETE, prepare_key, perform_delete, result_done},
    {"FLUSH", LARDER_OP_FLUSH, prepare_key, perform_flush, result_done},
    {"INVALIDATE", LARDER_OP_INVALIDATE, prepare_tags, perform_invalidate, result_done},
    {"INCR", LARDER_OP_INCR, prepare_incr, perform_incr, result_counter},
    {"LIMIT", LARDER_OP_LIMIT, prepare_limit, perform_limit, result_decision},
    {"LIMIT_PEEK", NOT_SUBMITTED, prepare_limit, perform_peek, result_decision},
    {"LIMIT_RESET", NOT_SUBMITTED, prepare_limit, perform_reset, result_done},
    {"FLIGHT_BEGIN", LARDER_OP_FLIGHT_BEGIN, prepare_begin, perform_begin, result_flight},
    {"FLIGHT_WAIT", LARDER_OP_FLIGHT_WAIT, prepare_wait, perform_wait, result_outcome},
    {"FLIGHT_LAND", LARDER_OP_FLIGHT_END, prepare_land, perform_end, result_landed},
    {"FLIGHT_ABANDON", LARDER_OP_FLIGHT_END, prepare_abandon, perform_end, result_done},
};

bool request_add_operations(PyObject *module)
{
    for (size_t i = 0; i < COUNT_OF(operations); i++) {
        if (PyModule_AddIntConstant(module, operations[i].name, (long)i) < 0)
            return false;
    }
    return true;
}

static bool prepare(struct handle *handle, PyObject *args, struct request *request)
{
    memset(request, 0, sizeof *request);
    PyObject *op = PyTuple_GetItem(args, 0);
    size_t index = op != NULL ? PyLong_AsSize_t(op) : SIZE_MAX;
    if (index >= COUNT_OF(operations)) {
        PyErr_SetString(PyExc_ValueError, "there is no such operation");
        return false;
    }
    request->operation = &operations[index];
    request->write.op = request->operation->op;
    return request->operation->prepare(handle, args, request);
}

static void release(struct request *request)
{
    Py_XDECREF(request->key.owner);
    Py_XDECREF(request->value.owner);
    PyMem_Free((void *)request->tags);
    free(request->call.value);
}

/* A flight that began in spite of an interruption would otherwise hold up its key for a lease. */
static void leave_flight(larder *cache, const struct request *request)
{
    PyObject *type;
    PyObject *error;
    PyObject *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    larder_flight_end(cache, &request->call.flight, &(larder_ending){LARDER_CHANGED}, NULL);
    PyErr_Restore(type, error, traceback);
}

PyObject *request_call_now(struct handle *handle, PyObject *args)
{
    struct request request;
    PyObject *result = NULL;
    if (prepare(handle, args, &request)) {
        handle->state->calls++;
        request.status = request.operation->perform(handle->cache, &request);
        handle->state->calls--;
        if (!PyErr_Occurred())
            result = request.operation->result(handle, &request);
        else if (request.call.flight.leads)
            leave_flight(handle->cache, &request);
        if (result == NULL)
            handle_raise(handle, request.status);
    }
    release(&request);
    return result;
}

PyObject *request_call(struct handle *handle, PyObject *args)
{
    if (handle->state->calls == 0)
        return request_call_now(handle, args);
    return PyObject_CallFunctionObjArgs(handle->state->call_in_turn, handle, args, NULL);
}

PyObject *request_new(struct handle *handle, PyObject *args)
{
    struct request_object *self =
        PyObject_New(struct request_object, (PyTypeObject *)handle->state->request_type);
    if (self == NULL)
        return NULL;
    self->handle = (struct handle *)Py_NewRef((PyObject *)handle);
    self->args = Py_NewRef(args);
    if (prepare(handle, args, &self->request))
        return (PyObject *)self;
    Py_DECREF((PyObject *)self);
    return NULL;
}

static PyObject *request_result(struct request_object *self, PyObject *Py_UNUSED(args))
{
    larder_status status = self->request.status;
    PyObject *result = self->request.operation->result(self->handle, &self->request);
    return result != NULL ? result
                          : raise_status(self->handle->state, status, larder_strerror(status));
}

static void request_dealloc(PyObject *object)
{
    struct request_object *self = (struct request_object *)object;
    release(&self->request);
    Py_DECREF(self->args);
    Py_DECREF((PyObject *)self->handle);
    free_object(object);
}

static PyMethodDef methods[] = {{"result", METHOD(request_result), METH_NOARGS}, {NULL}};

static PyType_Slot slots[] = {{Py_tp_dealloc, request_dealloc}, {Py_tp_methods, methods}, {0}};

PyType_Spec request_spec = {"larder._core.Request", sizeof(struct request_object), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
