/* Turns the core's readings of key counters into Python objects. */
#ifndef SC_PYTHON_KEYS_READINGS_H
#define SC_PYTHON_KEYS_READINGS_H

#include "common/handle.h"

/* Returns a new KeyCounterReading, or NULL with an exception set. */
PyObject *key_reading_object(const sc_key_reading *reading);

int add_key_readings(PyObject *module);

#endif
