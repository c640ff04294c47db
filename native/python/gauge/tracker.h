/* What `Gauge.track()` returns. */
#ifndef SC_PYTHON_GAUGE_TRACKER_H
#define SC_PYTHON_GAUGE_TRACKER_H

#include "common/handle.h"

extern PyTypeObject tracker_type;

PyObject *gauge_track(PyObject *self, PyObject *unused);

#endif
