/* The C methods that `prometheus.install` puts on prometheus_client's classes. */
#ifndef SC_PROMETHEUS_H
#define SC_PROMETHEUS_H

#include "common/handle.h"

int add_prometheus(PyObject *module);

#endif
