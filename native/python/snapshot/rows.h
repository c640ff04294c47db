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

/*
 * A scrape calls the next two for every metric. Unlike calls through cffi, they keep the GIL, which
 * a busy thread would not give back for 5 ms each time.
 */

/* Takes a snapshot of a family, and returns what unpack_groups would. Returns None if that fails,
 * or if the family is so large that the GIL should be released. */
PyObject *read_small_family(PyObject *module, PyObject *family);

/* Returns what sc_impl_entry_has_siblings says of a family. */
PyObject *has_siblings(PyObject *module, PyObject *family);

#endif
