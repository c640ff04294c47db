/* The base type of `Histogram`. */
#ifndef SC_PYTHON_HISTOGRAM_HISTOGRAMS_H
#define SC_PYTHON_HISTOGRAM_HISTOGRAMS_H

#include "histogram_object.h"

extern PyTypeObject histogram_type;

int add_histograms(PyObject *module);

#endif
