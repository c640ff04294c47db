#include "method.h"

static PyTypeObject method_type;

/* Each method starts as a copy of this class, with its reference count, which never falls to 0. */
static PyTypeObject empty_class = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast._EmptyClass",
    .tp_basicsize = sizeof(PyObject),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE | Py_TPFLAGS_DISALLOW_INSTANTIATION,
};

PyObject *new_method(vectorcallfunc call, PyObject *original, PyObject *names,
                     PyObject *callback_name)
{
    Method *self = PyMem_RawMalloc(sizeof *self);
    if (self == NULL)
        return PyErr_NoMemory();
    *self =
        (Method){empty_class, Py_NewRef(original), Py_XNewRef(names), Py_XNewRef(callback_name)};
    Py_SET_TYPE(self, &method_type);
    self->class.tp_vectorcall = call;
    self->class.tp_weaklist = NULL;
    return Py_NewRef(self);
}

bool has_c_method(PyObject *metric, PyObject *name)
{
    PyObject *found = PyObject_GetAttr(metric, name);
    bool has = found != NULL && PyMethod_Check(found) &&
               Py_IS_TYPE(PyMethod_GET_FUNCTION(found), &method_type);
    Py_XDECREF(found);
    PyErr_Clear();
    return has;
}

static PyObject *method_bind(PyObject *self, PyObject *metric, PyObject *type)
{
    return metric == NULL || metric == Py_None ? Py_NewRef(self) : PyMethod_New(self, metric);
}

/* Like a function, a method is pickled by its name, and a copy of it is itself. */
static PyObject *method_reduce(PyObject *self, PyObject *protocol)
{
    return PyObject_GetAttrString(((Method *)self)->original, "__qualname__");
}

static PyMethodDef method_methods[] = {{"__reduce_ex__", method_reduce, METH_O, NULL}, {0}};

static PyObject *method_get(PyObject *self, PyObject *name)
{
    if (PyUnicode_Check(name) && PyUnicode_CompareWithASCIIString(name, "__reduce_ex__") == 0)
        return PyObject_GenericGetAttr(self, name);
    return PyObject_GetAttr(((Method *)self)->original, name);
}

static int method_set(PyObject *self, PyObject *name, PyObject *value)
{
    return PyObject_SetAttr(((Method *)self)->original, name, value);
}

static PyObject *method_repr(PyObject *self)
{
    return PyObject_Repr(((Method *)self)->original);
}

static PyTypeObject method_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.PrometheusMethod",
    .tp_basicsize = sizeof(Method),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_TYPE_SUBCLASS | Py_TPFLAGS_HAVE_VECTORCALL |
                Py_TPFLAGS_METHOD_DESCRIPTOR | Py_TPFLAGS_DISALLOW_INSTANTIATION,
    .tp_vectorcall_offset = offsetof(PyTypeObject, tp_vectorcall),
    .tp_call = PyVectorcall_Call,
    .tp_descr_get = method_bind,
    .tp_getattro = method_get,
    .tp_setattro = method_set,
    .tp_repr = method_repr,
    .tp_weaklistoffset = offsetof(PyTypeObject, tp_weaklist),
    .tp_methods = method_methods,
};

int add_method_type(PyObject *module)
{
    return PyType_Ready(&empty_class) == 0 ? PyModule_AddType(module, &method_type) : -1;
}
