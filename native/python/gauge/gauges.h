/* The base type of `Gauge`. */
#ifndef SC_PYTHON_GAUGE_GAUGES_H
#define SC_PYTHON_GAUGE_GAUGES_H

#include "gauge_object.h"

extern PyTypeObject gauge_type;

int add_gauges(PyObject *module);

#endif
