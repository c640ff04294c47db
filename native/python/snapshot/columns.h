/* Measures and aligns the cells of a table, which in Python would take a quarter of `show`. */
#ifndef SC_PYTHON_SNAPSHOT_COLUMNS_H
#define SC_PYTHON_SNAPSHOT_COLUMNS_H

#include "common/handle.h"

/* Adds `column_widths` and `aligned_row`, which _fast.pyi describes, to the module. */
int add_snapshot_columns(PyObject *module);

#endif
