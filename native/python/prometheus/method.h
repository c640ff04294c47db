/*
 * The object that stands in a class of prometheus_client's for one of its methods.
 *
 * It calls a C function, which passes on whatever it does not handle to the library's own method,
 * the *original*. To whoever inspects it, as `mock.patch`, `inspect` and `weakref.WeakMethod` do,
 * it shows the original's attributes, and it binds to an instance as a function does. CPython's own
 * method descriptors do none of that.
 *
 * The interpreter calls a C function directly only for a few kinds of callable. The general path,
 * which any other object takes, costs more instructions than the event itself. One of those kinds
 * is an immutable class with a `tp_vectorcall`, which the interpreter recognises by a flag of the
 * object's type. So a method is laid out as a valid, empty class, and its type has that flag. Its
 * type does not derive from `type`, so Python code never takes it for a class. C code that does
 * finds one that cannot be instantiated or subclassed. Like any static class, it is never freed.
 */
#ifndef SC_PYTHON_PROMETHEUS_METHOD_H
#define SC_PYTHON_PROMETHEUS_METHOD_H

#include "common/handle.h"

typedef struct {
    PyTypeObject class;
    PyObject *original;
    /* For `time`, the dict of prometheus_client.context_managers. For `__setattr__`, a dict whose
     * keys are the attributes that Python must see assigned. */
    PyObject *names;
    PyObject *callback_name; /* for `time`, the method that gets the seconds */
} Method;

/* Returns a new method, or NULL with an exception set. The last two arguments may be NULL. */
PyObject *new_method(vectorcallfunc call, PyObject *original, PyObject *names,
                     PyObject *callback_name);

/* Whether the metric's attribute is one of these methods, and not an override or a mock. */
bool has_c_method(PyObject *metric, PyObject *name);

int add_method_type(PyObject *module);

#endif
