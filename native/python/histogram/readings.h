/* Makes `HistogramReading` objects. */
#ifndef SC_PYTHON_HISTOGRAM_READINGS_H
#define SC_PYTHON_HISTOGRAM_READINGS_H

#include "common/handle.h"

PyObject *histogram_read(PyObject *self, PyObject *unused);

/* Makes a `HistogramReading`. snapshot/samples.c says what its origin is; outside a snapshot it is
 * None. `*shared` caches the tuple of bounds: it is NULL at first, and the caller releases it. */
PyObject *histogram_reading_object(const sc_histogram_reading *reading, PyObject *origin,
                                   PyObject **shared);

int add_histogram_readings(PyObject *module);

#endif
