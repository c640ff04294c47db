/* The core's page writers, for Python. _fast.pyi describes their arguments. */
#ifndef SC_PYTHON_EXPORT_PAGES_H
#define SC_PYTHON_EXPORT_PAGES_H

#include "common/handle.h"

int add_pages(PyObject *module);

#endif
