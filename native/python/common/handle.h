/*
 * scalable_counters._fast: the calls that are made once per event.
 *
 * cffi drops and retakes the GIL on every call, which costs several times what an event does, and
 * a whole switch interval when another thread is busy. These base types do the rest of their work
 * in their Python subclasses.
 */
#ifndef SC_PYTHON_COMMON_HANDLE_H
#define SC_PYTHON_COMMON_HANDLE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "instruments/pool_memory.h"
#include "scalable_counters.h"

#define KEYWORD_METHOD(name, function, doc)                                                        \
    {name, (PyCFunction)(void (*)(void))function, METH_FASTCALL | METH_KEYWORDS, PyDoc_STR(doc)}

/* A Python object's hold on something in the core. The garbage collector is not told of `owner`,
 * so the memory outlasts every __del__ that can still reach the object. */
typedef struct {
    PyObject_HEAD
    void *writable; /* `target`, or NULL if it is read-only */
    void *target;   /* NULL until bound */
    PyObject *owner;
    struct sc_pool_memory *pool_memory; /* of a series in a pool; otherwise NULL */
#ifdef Py_GIL_DISABLED
    uint32_t foreign_calls; /* see handle_note_call */
#endif
} Handle;

extern PyTypeObject handle_type;

/* The target, or NULL with an exception set. */
void *handle_target(PyObject *self);

/* Raises the error for a handle that is not bound or not writable, and returns NULL. */
PyObject *handle_refuse_write(PyObject *self);

#ifdef Py_GIL_DISABLED
enum { FOREIGN_CALLS_TO_SHARE = 1 << 16 };

void handle_share(PyObject *self);

/* Without the GIL, `counter.inc()` also writes the object's reference count, a cache line as hot
 * as any counter's. So stop counting references to an object that other threads keep calling. */
static inline void handle_note_call(PyObject *self)
{
    uint32_t *calls = &((Handle *)self)->foreign_calls;
    if (SC_IMPL_RARELY(SC_IMPL_LOAD(calls) < FOREIGN_CALLS_TO_SHARE) &&
        !_Py_IsOwnedByCurrentThread(self) &&
        SC_IMPL_FETCH_ADD(calls, 1) == FOREIGN_CALLS_TO_SHARE - 1)
        handle_share(self);
}
#else
static inline void handle_note_call(PyObject *self)
{
}
#endif

#endif
