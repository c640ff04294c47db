/*
 * Context managers that a `with` statement can use without allocating.
 *
 * Before Python 3.14, `with` binds __enter__ and __exit__ to the object. That creates two method
 * objects, and takes longer than all the rest of a timed block. For the types here, looking up
 * either name on an instance returns the instance itself. The interpreter then calls the instance,
 * and the number of arguments says which call it is: none to enter, three to exit, and one to
 * decorate.
 */
#ifndef SC_CONTEXT_H
#define SC_CONTEXT_H

#include "handle.h"

enum { ARGUMENTS_TO_ENTER = 0, ARGUMENTS_TO_EXIT = 3 };

/*
 * Adds such a type to the module. It must be static, and have a vectorcall and both methods. The
 * methods remain for callers that look them up on the class, as contextlib.ExitStack does.
 */
int add_context_type(PyObject *module, PyTypeObject *type);

/*
 * Handles a call as a decorator. It wraps the one argument, a function, so that each call of it
 * runs inside a new context manager, which the method of `self` named `factory` makes.
 */
PyObject *decorate_with(PyObject *self, const char *factory, PyObject *const *arguments,
                        Py_ssize_t count, PyObject *keywords);

#endif
