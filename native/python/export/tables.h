/*
 * Reads the arguments that both page writers take. _fast.pyi describes them.
 *
 * They are nested tuples, whose items cannot change. So the structs that are made of them borrow
 * their texts, and stay valid while the GIL is released. Their own memory is in an `arena`, which
 * is a list that the caller releases afterwards.
 */
#ifndef SC_PYTHON_EXPORT_TABLES_H
#define SC_PYTHON_EXPORT_TABLES_H

#include "common/handle.h"
#include "export/page.h"

/* For the format "y#" of PyArg_ParseTuple. */
#define TEXT_ARGUMENT(text) &(text).bytes, (Py_ssize_t *)&(text).size

/* Copies the bytes into the arena. Returns NULL with an exception set. */
const void *aligned_copy(PyObject *arena, sc_text text);

/* Fills in one item of an array from a tuple. Returns false with an exception set. */
typedef bool (*item_reader)(PyObject *arena, PyObject *tuple, void *item, void *context);

/* Makes an array in the arena from a tuple of tuples, and sets `count`. Returns NULL with an
 * exception set. */
void *read_array(PyObject *arena, PyObject *tuples, size_t item_size, item_reader read,
                 void *context, size_t *count);

/* Fills in a table from `rows`, which is a SeriesRows or a tuple of packed rows, and from a tuple
 * of labels. Sets `sources` to a mask with a bit for each sc_sample_source that every row has. */
bool read_table(PyObject *arena, PyObject *rows, PyObject *labels, struct page_table *table,
                unsigned *sources);

/* Raises ValueError unless the source is in the mask. */
bool check_source(int source, unsigned sources);

#endif
