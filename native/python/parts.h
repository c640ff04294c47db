/* What the files of _fast give to its module, and to snapshots. */
#ifndef SC_PARTS_H
#define SC_PARTS_H

#include "fast.h"

/* Each adds its types and functions to the module, and returns 0 or -1. */
int add_counters(PyObject *module);
int add_gauges(PyObject *module);
int add_histograms(PyObject *module);
int add_families(PyObject *module);
int add_prometheus(PyObject *module);

/* A kind's reading, as the object that users see. `shared` is for what the readings of one
 * definition have in common: NULL at the first of them, and released by the caller. */
PyObject *counter_reading_object(const void *reading, PyObject **shared);
PyObject *gauge_reading_object(const void *reading, PyObject **shared);
PyObject *histogram_reading_object(const void *reading, PyObject **shared);

PyObject *unpack_groups(PyObject *module, PyObject *address);

/* `labels`, as a vectorcall method. `family` is of family_type. */
PyObject *family_labels(PyObject *family, PyObject *const *arguments, Py_ssize_t count,
                        PyObject *keywords);

#endif
