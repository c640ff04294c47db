/* The base type of `Family`. */
#ifndef SC_PYTHON_FAMILY_FAMILY_H
#define SC_PYTHON_FAMILY_FAMILY_H

#include "common/handle.h"

extern PyTypeObject family_type;

/* Family.labels, with the arguments of a vectorcall. `family` must be of family_type. */
PyObject *family_labels(PyObject *family, PyObject *const *arguments, Py_ssize_t count,
                        PyObject *keywords);

int add_families(PyObject *module);

#endif
