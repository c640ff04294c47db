/* The core's readings as Python objects. */
#ifndef SC_READINGS_H
#define SC_READINGS_H

#include "fast.h"

/* A class decorator, by which `Reading` makes itself known. */
PyObject *use_for_readings(PyObject *module, PyObject *class);

PyObject *reading_object(const sc_reading *reading);

static inline PyObject *value_object(const sc_reading *reading)
{
    return reading->whole ? PyLong_FromUnsignedLong(reading->count)
                          : PyFloat_FromDouble(reading->value);
}

#endif
