/* The timer of prometheus_client's metrics. */
#ifndef SC_PYTHON_PROMETHEUS_PROMETHEUS_TIMER_H
#define SC_PYTHON_PROMETHEUS_PROMETHEUS_TIMER_H

#include "method.h"

/* Returns the timer for `metric.time()`. If the library's clock has been replaced, returns NULL
 * with no exception set. */
PyObject *new_prometheus_timer(Method *method, PyObject *metric);

int add_prometheus_timer(PyObject *module);

#endif
