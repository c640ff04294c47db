/* `Histogram.observe_many`. */
#ifndef SC_PYTHON_HISTOGRAM_MANY_H
#define SC_PYTHON_HISTOGRAM_MANY_H

#include "common/handle.h"

PyObject *histogram_observe_buffer(PyObject *self, PyObject *values);
PyObject *histogram_observe_iterable(PyObject *self, PyObject *values);

#endif
