/* The core's readings as Python objects. */
#ifndef SC_READINGS_H
#define SC_READINGS_H

#include "common/handle.h"

/* A class decorator, by which `Reading` makes itself known. */
PyObject *use_for_readings(PyObject *module, PyObject *class);

PyObject *reading_object(const sc_reading *reading);

PyObject *counter_reading_object(const void *reading, PyObject **shared);

static inline PyObject *count_object(uint64_t count)
{
    return count <= LONG_MAX ? PyLong_FromLong((long)count) /* which has a short cut */
                             : PyLong_FromUnsignedLong(count);
}

static inline PyObject *value_object(const sc_reading *reading)
{
    return reading->whole ? count_object(reading->count) : PyFloat_FromDouble(reading->value);
}

#endif
