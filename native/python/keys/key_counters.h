/* The base type of KeyCounter. */
#ifndef SC_PYTHON_KEYS_KEY_COUNTERS_H
#define SC_PYTHON_KEYS_KEY_COUNTERS_H

#include "common/handle.h"

int add_key_counters(PyObject *module);

#endif
