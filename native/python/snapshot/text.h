/* Writes series and numbers for tables. In Python, these two took most of the time of `show`. */
#ifndef SC_PYTHON_SNAPSHOT_TEXT_H
#define SC_PYTHON_SNAPSHOT_TEXT_H

#include "common/handle.h"

/* Adds `series_text` and `number_text`, which _fast.pyi describes, to the module. */
int add_snapshot_text(PyObject *module);

#endif
