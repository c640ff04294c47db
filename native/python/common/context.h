/* Context managers that cost a `with` statement no allocation.
 *
 * `with` binds __enter__ and __exit__ to the object, which makes two method objects and takes
 * longer than all the rest. Here either name gives the object itself, whose vectorcall tells
 * entering from leaving by the number of arguments. */
#ifndef SC_CONTEXT_H
#define SC_CONTEXT_H

#include "handle.h"

enum { ARGUMENTS_TO_ENTER = 0, ARGUMENTS_TO_EXIT = 3 };

/* PyModule_AddType, for a static type with a vectorcall and both methods. Those remain for callers
 * that look them up on the class, as ExitStack does. */
int add_context_type(PyObject *module, PyTypeObject *type);

/* For any call but entering and leaving: wraps the one argument so that each of its runs is inside
 * a context from the method `factory` of `self`. */
PyObject *decorate_with(PyObject *self, const char *factory, PyObject *const *arguments,
                        Py_ssize_t count, PyObject *keywords);

#endif
