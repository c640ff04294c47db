/* The timer of prometheus_client's metrics, and the method that makes it. */
#ifndef SC_PYTHON_PROMETHEUS_PROMETHEUS_TIMER_H
#define SC_PYTHON_PROMETHEUS_PROMETHEUS_TIMER_H

#include "common/handle.h"

/* A method of one of the library's classes. It takes the usual calls on a metric that is in a pool,
 * and passes any other to `original`, which it also shows to whoever inspects it. */
typedef struct {
    PyObject_HEAD
    vectorcallfunc call;
    PyObject *original;
    PyObject *weak_references;
    /* These are for `time` alone. */
    PyObject *callback_name; /* of the method that gets the seconds */
    PyObject *timer_module;  /* the dict of prometheus_client.context_managers */
} Method;

/* Returns the timer for `metric.time()`. If the library's clock has been replaced, returns NULL
 * with no exception set. */
PyObject *new_prometheus_timer(Method *method, PyObject *metric);

int add_prometheus_timer(PyObject *module);

#endif
