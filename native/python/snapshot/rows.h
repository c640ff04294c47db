/* SeriesRows: the rows of one group in a core snapshot, which become Python objects on demand. */
#ifndef SC_PYTHON_SNAPSHOT_ROWS_H
#define SC_PYTHON_SNAPSHOT_ROWS_H

#include "common/handle.h"
#include "pool/snapshot.h"

/* It never changes once made, so the page writers can read it without the GIL. */
typedef struct {
    PyObject_HEAD
    PyObject *owner; /* keeps the snapshot and its pool alive */
    const struct snapshot_group *group;
    const struct snapshot_row *rows;
    size_t count;
    struct snapshot_row *copied; /* equals `rows` if they are this object's to free, or is NULL */
} SeriesRows;

extern PyTypeObject series_rows_type;

static inline bool holds_counters(const SeriesRows *rows)
{
    return rows->group->definition.kind <= SC_ENTRY_FAMILY;
}

/* (address, owner) -> the fields of a `Group` for each definition in the sc_snapshot at that
 * address. */
PyObject *unpack_groups(PyObject *module, PyObject *arguments);

/* Takes a snapshot of a family with no options, and returns what unpack_groups would, or None if it
 * fails. A scrape does this for every metric, and through cffi it costs several times as much. */
PyObject *read_family(PyObject *module, PyObject *family);

#endif
