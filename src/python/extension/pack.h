/*
 * MessagePack, the default serializer. What the format lacks, such as a tuple, is an extension,
 * which larder/_msgpack.py makes and reads.
 */
#ifndef PYTHON_PACK_H
#define PYTHON_PACK_H

#include "module.h"

/* Deeper than this is refused both ways, so that the C stack is safe on any thread. */
#define MOST_DEPTH 128

/* pack(value, reduce): reduce(value) gives an extension's number, and what to pack inside it. */
PyObject *pack(PyObject *module, PyObject *args);

/* unpack(data, restore): restore(number, value) is the reverse. A timestamp's value is bytes. */
PyObject *unpack(PyObject *module, PyObject *args);

#endif
