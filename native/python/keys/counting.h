/* KeyCounter's methods that count: `inc`, and the parts of `update`. */
#ifndef SC_PYTHON_KEYS_COUNTING_H
#define SC_PYTHON_KEYS_COUNTING_H

#include "common/handle.h"

PyObject *key_counter_inc(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                          PyObject *keywords);

/* Counts each key of an iterable. Those of a list or a tuple are all checked first. */
PyObject *key_counter_count_each(PyObject *self, PyObject *keys);

/* Counts each (key, amount) of a tuple, after checking them all. */
PyObject *key_counter_count_pairs(PyObject *self, PyObject *pairs);

/* Counts each 64-bit integer in a contiguous buffer, without the GIL if there are many. */
PyObject *key_counter_count_integers(PyObject *self, PyObject *buffer);

#endif
