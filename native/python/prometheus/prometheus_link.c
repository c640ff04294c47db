#include "prometheus_link.h"

#include "counter/counters.h"
#include "family/family.h"
#include "gauge/gauges.h"
#include "histogram/histograms.h"

static PyObject *link_name;

Link *link_by_name(PyObject *metric)
{
    PyObject *link = PyObject_GenericGetAttr(metric, link_name);
    if (link == NULL)
        PyErr_Clear();
    else if (!Py_IS_TYPE(link, &link_type))
        Py_CLEAR(link);
    return (Link *)link;
}

static int kind_of(PyObject *handle, bool may_add)
{
    if (PyObject_TypeCheck(handle, &counter_type))
        return TO_COUNTER;
    if (PyObject_TypeCheck(handle, &gauge_type))
        return may_add ? TO_GAUGE : TO_SET_ONLY_GAUGE;
    if (PyObject_TypeCheck(handle, &histogram_type))
        return TO_HISTOGRAM;
    return PyObject_TypeCheck(handle, &family_type) ? TO_FAMILY : -1;
}

static PyObject *link_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"", "may_add", "given", "sources", NULL};
    PyObject *handle;
    int may_add = true;
    const char *sources = "";
    Py_ssize_t given = 0, kept = 0;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "O|$pny#", names, &handle, &may_add,
                                     &given, &sources, &kept))
        return NULL;
    int kind = kind_of(handle, may_add);
    void *target = kind >= 0 ? ACQUIRE(&((Handle *)handle)->writable) : NULL;
    bool fits = target != NULL && kept <= SC_MAX_LABELS;
    for (Py_ssize_t at = 0; fits && at < kept; at++)
        fits = (uint8_t)sources[at] < given;
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "a metric cannot be linked to that");
    Link *self = (Link *)type->tp_alloc(type, 0);
    if (self != NULL) {
        self->handle = Py_NewRef(handle);
        self->target = target;
        self->kind = kind;
        self->given = given;
        self->kept = kept;
        memcpy(self->sources, sources, (size_t)kept);
    }
    return (PyObject *)self;
}

/* As a weak reference's callback, it has nothing to do. */
static PyObject *link_call(PyObject *self, PyObject *arguments, PyObject *keywords)
{
    Py_RETURN_NONE;
}

static int link_traverse(PyObject *self, visitproc visit, void *arg)
{
    Py_VISIT(((Link *)self)->handle);
    return 0;
}

static void link_dealloc(PyObject *self)
{
    PyObject_GC_UnTrack(self);
    Py_XDECREF(((Link *)self)->handle);
    PyObject_GC_Del(self);
}

PyTypeObject link_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.PrometheusLink",
    .tp_basicsize = sizeof(Link),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_new = link_new,
    .tp_call = link_call,
    .tp_traverse = link_traverse,
    .tp_dealloc = link_dealloc,
};

int add_prometheus_link(PyObject *module)
{
    link_name = PyUnicode_InternFromString("_pool_link");
    return link_name != NULL ? PyModule_AddType(module, &link_type) : -1;
}
