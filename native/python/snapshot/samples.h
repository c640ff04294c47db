/* Turns the core's snapshots into Python objects. */
#ifndef SC_PYTHON_SNAPSHOT_SAMPLES_H
#define SC_PYTHON_SNAPSHOT_SAMPLES_H

#include "common/handle.h"

/* (address) -> the fields of a `Group` for each definition in the sc_snapshot at that address. */
PyObject *unpack_groups(PyObject *module, PyObject *address);

/* (address, Sample, list) -> None. Appends a `Sample` to the list for each series. */
PyObject *unpack_samples(PyObject *module, PyObject *arguments);

#endif
