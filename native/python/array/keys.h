/*
 * Reading the usual keys and amounts of an array's calls.
 *
 * Nothing here raises. It declines whatever is wrong or unusual, and Python then takes the call.
 */
#ifndef SC_PYTHON_ARRAY_KEYS_H
#define SC_PYTHON_ARRAY_KEYS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "array/array.h"

/* NumPy is reached as Python reaches it, so that building needs none of its headers. */
extern struct numpy_names {
    PyObject *empty, *asarray;
    PyTypeObject *ndarray, *integer, *floating, *float64;
} numpy;

int import_numpy_names(void);

typedef struct layout {
    int axes;
    int64_t shape[SC_MAX_AXES], strides[SC_MAX_AXES]; /* strides are in cells */
} layout;

/* What the integers and index arrays at the start of a key name: the cells at first + starts[i]. */
typedef struct leading_indices {
    int axes; /* how many they took */
    int64_t first;
    int64_t *starts; /* NULL if all were integers; free it with PyMem_Free */
    int64_t count;   /* of starts */
} leading_indices;

/* An integer in [-size, size), as one that is not negative. */
bool read_index(PyObject *part, int64_t size, int64_t *index);

/* Reads parts up to the first slice, with `steps` for each axis. It declines an array with more
 * than one axis or `longest` items. */
bool read_leading_indices(const layout *array, const int64_t *steps, PyObject *const *parts,
                          Py_ssize_t count, int64_t longest, leading_indices *found);

/* A number that is finite and not negative. */
bool read_amount(PyObject *given, double *amount);

/* An array or a list of `count` of them, or NULL. Free it with PyMem_Free. */
double *read_amounts(PyObject *given, int64_t count);

#endif
