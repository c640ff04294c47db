/*
 * Parsing the common forms of an array's keys and amounts. A key is what stands in `array[key]`, or
 * the first argument of `inc`.
 *
 * The read_* functions never raise. For input that is wrong or unusual they decline: they return
 * false or NULL with no exception set. The caller then falls back to the Python code, which handles
 * every form and words the errors.
 */
#ifndef SC_PYTHON_ARRAY_KEYS_H
#define SC_PYTHON_ARRAY_KEYS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "array/array.h"

/* The NumPy objects that this module uses. They are looked up through Python, so that building the
 * package does not need NumPy's headers. */
extern struct numpy_names {
    PyObject *empty, *asarray;
    PyTypeObject *ndarray, *integer, *floating, *float64;
} numpy;

/* Imports NumPy and fills `numpy`. Returns 0, or -1 with an exception set. */
int import_numpy_names(void);

typedef struct layout {
    int axes;
    int64_t shape[SC_MAX_AXES], strides[SC_MAX_AXES]; /* strides are in cells */
} layout;

/* What the integers and the index arrays at the start of a key select. Selection i is at first +
 * starts[i], or there is one selection at `first` if the key has no index array. */
typedef struct leading_indices {
    int axes; /* how many axes they cover */
    int64_t first;
    int64_t *starts; /* NULL if all were integers; free it with PyMem_Free */
    int64_t count;   /* the length of `starts` */
} leading_indices;

/* Reads an integer in [-size, size) into `*index`, counting a negative one from the end. */
bool read_index(PyObject *part, int64_t size, int64_t *index);

/* Reads the parts of a key up to its first slice. Each index along axis a is multiplied by
 * steps[a]. It declines an index that is out of range, and an index array that is not
 * one-dimensional, has more than `longest` items, or differs in length from another. */
bool read_leading_indices(const layout *array, const int64_t *steps, PyObject *const *parts,
                          Py_ssize_t count, int64_t longest, leading_indices *found);

/* Reads a number that is finite and not negative into `*amount`. */
bool read_amount(PyObject *given, double *amount);

/* Returns a copy, as doubles, of an array or a list of exactly `count` such numbers. The caller
 * frees it with PyMem_Free. */
double *read_amounts(PyObject *given, int64_t count);

#endif
