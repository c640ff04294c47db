#include "context.h"

/* A descriptor that returns the instance when it is looked up on one, and otherwise `method`. */
typedef struct {
    PyObject_HEAD
    PyObject *method;
} SelfBinder;

static PyObject *bind(PyObject *self, PyObject *object, PyObject *type)
{
    return Py_NewRef(object != NULL ? object : ((SelfBinder *)self)->method);
}

/* It needs no destructor, because its few instances last as long as the static types that hold
 * them. */
static PyTypeObject self_binder_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.SelfBinder",
    .tp_basicsize = sizeof(SelfBinder),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION,
    .tp_descr_get = bind,
};

static int bind_to_self(PyTypeObject *type, const char *name)
{
    PyObject *method = PyObject_GetAttrString((PyObject *)type, name);
    SelfBinder *binder = method != NULL ? PyObject_New(SelfBinder, &self_binder_type) : NULL;
    if (binder == NULL) {
        Py_XDECREF(method);
        return -1;
    }
    binder->method = method;
    int result = PyDict_SetItemString(type->tp_dict, name, (PyObject *)binder);
    Py_DECREF(binder);
    PyType_Modified(type);
    return result;
}

int add_context_type(PyObject *module, PyTypeObject *type)
{
    if (PyType_Ready(&self_binder_type) < 0 || PyModule_AddType(module, type) < 0)
        return -1;
    /* From 3.14 on, `with` calls a plain method without binding it. */
    if (PY_VERSION_HEX >= 0x030e0000)
        return 0;
    return bind_to_self(type, "__enter__") < 0 ? -1 : bind_to_self(type, "__exit__");
}

PyObject *decorate_with(PyObject *self, const char *factory, PyObject *const *arguments,
                        Py_ssize_t count, PyObject *keywords)
{
    if (count != 1 || (keywords != NULL && PyTuple_GET_SIZE(keywords) != 0))
        return PyErr_Format(PyExc_TypeError, "a decorator takes one function, and nothing else");
    PyObject *module = PyImport_ImportModule("scalable_counters._instruments.decorating");
    if (module == NULL)
        return NULL;
    PyObject *decorated = PyObject_CallMethod(module, "decorate", "ON", arguments[0],
                                              PyObject_GetAttrString(self, factory));
    Py_DECREF(module);
    return decorated;
}
