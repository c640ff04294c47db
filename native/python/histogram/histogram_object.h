/* The C layout of a `Histogram`. */
#ifndef SC_PYTHON_HISTOGRAM_HISTOGRAM_OBJECT_H
#define SC_PYTHON_HISTOGRAM_HISTOGRAM_OBJECT_H

#include "common/handle.h"
#include "instruments/histogram/histogram.h"

/* Its target is an sc_histogram, for histogram_observe and its neighbours in the core. */
typedef struct {
    Handle handle;
    PyObject *bounds; /* a tuple that its readings share; NULL until the first */
} HistogramHandle;

#endif
