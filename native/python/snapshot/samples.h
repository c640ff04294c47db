/* Turns the core's snapshots into Python objects. */
#ifndef SC_PYTHON_SNAPSHOT_SAMPLES_H
#define SC_PYTHON_SNAPSHOT_SAMPLES_H

#include "common/handle.h"

PyObject *unpack_groups(PyObject *module, PyObject *address);

#endif
