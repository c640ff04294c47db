/* Turns the core's snapshots into Python objects. */
#ifndef SC_PYTHON_SNAPSHOT_SAMPLES_H
#define SC_PYTHON_SNAPSHOT_SAMPLES_H

#include "common/handle.h"
#include "pool/snapshot.h"

/* Returns the snapshot at an address, or NULL with an exception set. */
const sc_snapshot *snapshot_at(PyObject *address);

/* Returns the fields of a `Group`. */
PyObject *group_of(const struct snapshot_group *group, PyObject *series);

/* Returns a list with the tuple (label values, reading, line, generation) for each row. */
PyObject *rows_of(const struct snapshot_group *group, const struct snapshot_row *rows,
                  size_t count);

/* (address, Sample, list) -> None. Appends a `Sample` to the list for each series. */
PyObject *unpack_samples(PyObject *module, PyObject *arguments);

#endif
