/* What `Histogram.time()` returns. */
#ifndef SC_PYTHON_HISTOGRAM_TIMER_H
#define SC_PYTHON_HISTOGRAM_TIMER_H

#include "common/handle.h"
#include "os/clock.h"

/* Reads the clock that time.perf_counter uses. */
static inline int64_t nanoseconds_now(void)
{
    struct timespec now;
    clock_gettime(SC_OS_STEADY_CLOCK, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline double seconds_since(int64_t nanoseconds)
{
    return (double)(nanoseconds_now() - nanoseconds) * 1e-9;
}

PyObject *histogram_time(PyObject *self, PyObject *unused);

int add_histogram_timer(PyObject *module);

#endif
