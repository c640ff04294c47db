#include "handle.h"

void *handle_target(PyObject *self)
{
    void *target = __atomic_load_n(&((Handle *)self)->target, __ATOMIC_ACQUIRE);
    if (target == NULL)
        PyErr_Format(PyExc_TypeError,
                     "this %.100s was not initialised: __new__ alone is not enough",
                     Py_TYPE(self)->tp_name);
    return target;
}

PyObject *handle_refuse_write(PyObject *self)
{
    /* PoolError is defined in Python, so the subclass raises it. */
    PyObject *result =
        handle_target(self) ? PyObject_CallMethod(self, "_refuse_write", NULL) : NULL;
    if (result != NULL) {
        Py_DECREF(result);
        PyErr_SetString(PyExc_TypeError, "this object is read-only");
    }
    return NULL;
}

#if defined(Py_GIL_DISABLED) && PY_VERSION_HEX >= 0x030e0000
void handle_stop_refcounting(PyObject *self)
{
    PyUnstable_Object_EnableDeferredRefcount(self);
}
#elif defined(Py_GIL_DISABLED)
/*
 * Python 3.13 cannot defer reference counting, so the object is made immortal, as 3.13 does with
 * its own functions and classes. Py_SET_REFCNT is safe only while no other thread uses the object.
 * Here others do, and an update of theirs that is under way may be lost or misapplied. So first add
 * more references than can ever be dropped.
 */
void handle_stop_refcounting(PyObject *self)
{
    SC_IMPL_FETCH_ADD(&self->ob_ref_shared, (Py_ssize_t)1 << 56);
    __atomic_store_n(&self->ob_ref_local, _Py_IMMORTAL_REFCNT_LOCAL, __ATOMIC_RELEASE);
}
#endif

static PyObject *handle_bind(PyObject *object, PyObject *arguments)
{
    Handle *self = (Handle *)object;
    unsigned long long address;
    PyObject *owner, *none = NULL;
    int writable;
    if (!PyArg_ParseTuple(arguments, "KOp", &address, &owner, &writable))
        return NULL;
    /* A handle is bound only once, since another thread or native code may be using its target. */
    if (!__atomic_compare_exchange_n(&self->owner, &none, owner, false, __ATOMIC_ACQ_REL,
                                     __ATOMIC_ACQUIRE))
        return PyErr_Format(PyExc_TypeError, "this %.100s is already initialised",
                            Py_TYPE(self)->tp_name);
    Py_INCREF(owner);
    __atomic_store_n(&self->target, (void *)(uintptr_t)address, __ATOMIC_RELEASE);
    __atomic_store_n(&self->writable, writable ? self->target : NULL, __ATOMIC_RELEASE);
    Py_RETURN_NONE;
}

static PyObject *handle_owner(PyObject *self, void *unused)
{
    return handle_target(self) ? Py_NewRef(((Handle *)self)->owner) : NULL;
}

static PyObject *handle_address(PyObject *self, void *unused)
{
    void *target = handle_target(self);
    return target != NULL ? PyLong_FromVoidPtr(target) : NULL;
}

static PyObject *handle_writable_address(PyObject *self, void *unused)
{
    void *target = handle_writable(self);
    return target != NULL ? PyLong_FromVoidPtr(target) : handle_refuse_write(self);
}

static void handle_dealloc(PyObject *self)
{
    Py_XDECREF(((Handle *)self)->owner);
    Py_TYPE(self)->tp_free(self);
}

static PyMethodDef handle_methods[] = {{"_bind", handle_bind, METH_VARARGS, NULL}, {0}};

static PyGetSetDef handle_properties[] = {
    {.name = "_owner", .get = handle_owner},
    {.name = "_address", .get = handle_address},
    {.name = "_writable_address", .get = handle_writable_address},
    {0}};

PyTypeObject handle_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.Handle",
    .tp_basicsize = sizeof(Handle),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = handle_dealloc,
    .tp_methods = handle_methods,
    .tp_getset = handle_properties,
};
