/* Converts the core's counter readings to Python objects. */
#ifndef SC_READINGS_H
#define SC_READINGS_H

#include "common/handle.h"

/* A class decorator, which registers `Reading` as the class that reading_object instantiates. */
PyObject *use_for_readings(PyObject *module, PyObject *class);

/* Makes a `Reading` for a snapshot. snapshot/samples.c says what its origin is. */
PyObject *reading_object_with_origin(const sc_reading *reading, PyObject *origin);

static inline PyObject *reading_object(const sc_reading *reading)
{
    return reading_object_with_origin(reading, Py_None);
}

static inline PyObject *count_object(uint64_t count)
{
    return count <= LONG_MAX ? PyLong_FromLong((long)count) /* faster for small numbers */
                             : PyLong_FromUnsignedLong(count);
}

static inline PyObject *value_object(const sc_reading *reading)
{
    return reading->whole ? count_object(reading->count) : PyFloat_FromDouble(reading->value);
}

/* Returns where an instance of `type` keeps one of its `__slots__`, or -1 with an exception. */
Py_ssize_t offset_of_slot(PyTypeObject *type, const char *name);

#endif
