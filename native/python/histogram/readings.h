/* Makes `HistogramReading` objects. */
#ifndef SC_PYTHON_HISTOGRAM_READINGS_H
#define SC_PYTHON_HISTOGRAM_READINGS_H

#include "common/handle.h"

PyObject *histogram_read(PyObject *self, PyObject *unused);

PyObject *histogram_reading_object(const void *reading, PyObject **shared);

int add_histogram_readings(PyObject *module);

#endif
