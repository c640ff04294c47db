/* The C layout of a `Histogram`. */
#ifndef SC_PYTHON_HISTOGRAM_HISTOGRAM_OBJECT_H
#define SC_PYTHON_HISTOGRAM_HISTOGRAM_OBJECT_H

#include "common/handle.h"
#include "instruments/histogram/histogram.h"

/* The handle's target is an sc_histogram. */
typedef struct {
    Handle handle;
    PyObject *bounds; /* the tuple that all its readings share; NULL until the first is made */
} HistogramHandle;

#endif
