/* `GaugeReading`. */
#ifndef SC_PYTHON_GAUGE_READINGS_H
#define SC_PYTHON_GAUGE_READINGS_H

#include "common/handle.h"

extern PyTypeObject gauge_reading_type;

PyObject *gauge_reading_object(double value, unsigned char combine);

#endif
