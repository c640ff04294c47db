/* What runs once for each value, for Histogram and for whatever else stands on one. */
#ifndef SC_PYTHON_HISTOGRAMS_H
#define SC_PYTHON_HISTOGRAMS_H

#include "fast.h"
#include "instruments/histogram/histogram.h"

/* Its target is an sc_histogram, for histogram_observe and its neighbours in the core. */
typedef struct {
    Handle handle;
    PyObject *bounds; /* a tuple that its readings share; NULL until the first */
} HistogramHandle;

extern PyTypeObject histogram_type;

/* time.perf_counter's clock. */
static inline int64_t nanoseconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline double seconds_since(int64_t nanoseconds)
{
    return (double)(nanoseconds_now() - nanoseconds) * 1e-9;
}

/* Methods of histogram_type. */
PyObject *histogram_time(PyObject *self, PyObject *unused);
PyObject *histogram_read(PyObject *self, PyObject *unused);
PyObject *histogram_observe_buffer(PyObject *self, PyObject *values);
PyObject *histogram_observe_iterable(PyObject *self, PyObject *values);

int add_histogram_timer(PyObject *module);
int add_histogram_readings(PyObject *module);

#endif
