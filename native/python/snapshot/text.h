/* Writes series and numbers as text. In Python, this would take most of the time of `show`. */
#ifndef SC_PYTHON_SNAPSHOT_TEXT_H
#define SC_PYTHON_SNAPSHOT_TEXT_H

#include "common/handle.h"

/* Adds `series_text`, `number_text` and `counts_json`, which _fast.pyi describes. */
int add_snapshot_text(PyObject *module);

#endif
