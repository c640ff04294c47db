/* Converts Python numbers to C numbers. The common types are inline, and numbers.c has the rest. */
#ifndef SC_PYTHON_COMMON_NUMBERS_H
#define SC_PYTHON_COMMON_NUMBERS_H

#include "handle.h"

/* Returns whether `object` is an int that fits one of CPython's 30-bit digits, and if so stores it.
 */
static inline bool is_small_int(PyObject *object, Py_ssize_t *value)
{
    if (!PyLong_CheckExact(object))
        return false;
    PyLongObject *integer = (PyLongObject *)object;
#if PY_VERSION_HEX >= 0x030c0000
    if (!PyUnstable_Long_IsCompact(integer))
        return false;
    *value = PyUnstable_Long_CompactValue(integer);
#else
    if ((size_t)(Py_SIZE(object) + 1) > 2)
        return false;
    *value = Py_SIZE(object) * (Py_ssize_t)integer->ob_digit[0];
#endif
    return true;
}

bool is_real_number(PyObject *object);
int parse_other_real(PyObject *object, const char *name, double *number);

/*
 * Converts any real number to a double. One that is too large becomes an infinity, and NaN is let
 * through. Returns 0, or -1 with an exception set. For something that is not a real number, that is
 * a TypeError about the argument `name`.
 */
static inline int parse_real(PyObject *object, const char *name, double *number)
{
    Py_ssize_t small;
    if (PyFloat_CheckExact(object))
        *number = PyFloat_AS_DOUBLE(object);
    else if (is_small_int(object, &small))
        *number = (double)small;
    else
        return parse_other_real(object, name, number);
    return 0;
}

#endif
