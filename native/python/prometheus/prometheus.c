#include "prometheus.h"

#include <pthread.h>

#include "counter/counters.h"
#include "family/family.h"
#include "gauge/gauges.h"
#include "histogram/histograms.h"
#include "histogram/timer.h"
#include "prometheus_link.h"
#include "prometheus_timer.h"

static PyObject *amount_name, *value_name, *exemplar_name;

/* Forks. Python's own hook would miss those that uWSGI makes. */

static bool has_forked;

static void note_fork(void)
{
    has_forked = true;
}

/* Until this is asked, a forked child's writes go the slow way, where Python sees the first. */
static PyObject *take_fork(PyObject *module, PyObject *unused)
{
    return PyBool_FromLong(LOAD(&has_forked) &&
                           __atomic_exchange_n(&has_forked, false, __ATOMIC_RELAXED));
}

/* Calls */

#define CALL PyObject *method, PyObject *const *arguments, size_t flags, PyObject *keywords

static PyObject *pass_on(CALL)
{
    return PyObject_Vectorcall(((Method *)method)->original, arguments, flags, keywords);
}

/* From SET on, a call must have a number. */
typedef enum { COUNT, RAISE, LOWER, SET, SUMMARISE, OBSERVE } write_kind;

/* A call's one number; None if it has none; or NULL if it has more than an `exemplar` of None. */
__attribute__((noinline)) static PyObject *
number_among(write_kind write, PyObject *const *arguments, Py_ssize_t count, PyObject *keywords)
{
    PyObject *number = NULL;
    bool may_have_exemplar = write == COUNT || write == OBSERVE;
    PyObject *number_name = write == SET ? value_name : amount_name;
    Py_ssize_t all = count + (keywords != NULL ? PyTuple_GET_SIZE(keywords) : 0);
    for (Py_ssize_t at = 1; at < all; at++) {
        PyObject *name = at >= count ? PyTuple_GET_ITEM(keywords, at - count)
                         : at == 1   ? number_name
                                     : exemplar_name;
        if (name == number_name && number == NULL && arguments[at] != Py_None)
            number = arguments[at];
        else if (name == exemplar_name && may_have_exemplar && arguments[at] == Py_None)
            may_have_exemplar = false;
        else
            return NULL;
    }
    return number != NULL ? number : Py_None;
}

/* False, with nothing written and no exception set, if the library's method must see to it. */
__attribute__((always_inline)) static inline bool write_number(write_kind write, const Link *link,
                                                               double number)
{
    if (write == COUNT)
        return link->kind == TO_COUNTER && sc_counter_add_real(link->target, number) == SC_OK;
    if (write == SUMMARISE || write == OBSERVE) {
        if (link->kind != TO_HISTOGRAM || isnan(number))
            return false;
        histogram_observe(link->target, number);
        return true;
    }
    if (link->kind != TO_GAUGE && (link->kind != TO_SET_ONLY_GAUGE || write != SET))
        return false;
    gauge_change change = write == SET ? GAUGE_SET : GAUGE_ADD;
    if (gauge_object_write(link->handle, change, write == LOWER ? -number : number) == 0)
        return true;
    PyErr_Clear();
    return false;
}

/* A large integer, a bool, or a subclass of float such as NumPy's. */
__attribute__((noinline)) static bool write_rare(write_kind write, const Link *link,
                                                 PyObject *argument)
{
    if (!PyLong_CheckExact(argument) && !PyBool_Check(argument) && !PyFloat_Check(argument))
        return false;
    double number = PyFloat_AsDouble(argument);
    if (number != -1 || !PyErr_Occurred())
        return write_number(write, link, number);
    PyErr_Clear();
    return false;
}

/* `argument` is NULL if the call had none. */
__attribute__((always_inline)) static inline bool write_argument(write_kind write, const Link *link,
                                                                 PyObject *argument)
{
    Py_ssize_t small = 1;
    if (argument == NULL && write >= SET)
        return false;
    if (argument != NULL && PyFloat_CheckExact(argument))
        return write_number(write, link, PyFloat_AS_DOUBLE(argument));
    if (argument != NULL && !is_small_int(argument, &small))
        return write_rare(write, link, argument);
    if (write != COUNT)
        return write_number(write, link, (double)small);
    if (link->kind != TO_COUNTER || small < 0)
        return false;
    sc_counter_add(link->target, (uint64_t)small);
    return true;
}

__attribute__((always_inline)) static inline PyObject *write_call(write_kind write, CALL)
{
    Py_ssize_t count = PyVectorcall_NARGS(flags);
    PyObject *argument = count == 2 ? arguments[1] : NULL;
    if (SC_IMPL_RARELY(count == 0 || LOAD(&has_forked)))
        return pass_on(method, arguments, flags, keywords);
    if (SC_IMPL_RARELY(keywords != NULL || count > 2)) {
        if ((argument = number_among(write, arguments, count, keywords)) == NULL)
            return pass_on(method, arguments, flags, keywords);
        argument = argument != Py_None ? argument : NULL;
    }
    Link *link = link_of(arguments[0]);
    bool is_written = link != NULL && write_argument(write, link, argument);
    Py_XDECREF(link);
    return is_written ? Py_NewRef(Py_None) : pass_on(method, arguments, flags, keywords);
}

#define WRITER(name, write)                                                                        \
    __attribute__((noinline)) static PyObject *name(CALL)                                          \
    {                                                                                              \
        return write_call(write, method, arguments, flags, keywords);                              \
    }

WRITER(counter_inc_by, COUNT)
WRITER(gauge_inc, RAISE)
WRITER(gauge_dec, LOWER)
WRITER(gauge_set, SET)
WRITER(summary_observe, SUMMARISE)
WRITER(histogram_observe_call, OBSERVE)

/* A plain inc() needs no stack frame. */
static PyObject *counter_inc(CALL)
{
    bool is_plain = PyVectorcall_NARGS(flags) == 1 && keywords == NULL && !LOAD(&has_forked);
    const Link *link = is_plain ? link_at_hand(arguments[0]) : NULL;
    if (SC_IMPL_RARELY(link == NULL || link->kind != TO_COUNTER))
        return counter_inc_by(method, arguments, flags, keywords);
    sc_counter_inc(link->target);
    Py_RETURN_NONE;
}

static PyObject *labels_call(CALL)
{
    Py_ssize_t count = PyVectorcall_NARGS(flags) - 1;
    Link *link = count >= 0 ? link_of(arguments[0]) : NULL;
    PyObject *child, *values[SC_MAX_LABELS];
    if (link == NULL || link->kind != TO_FAMILY || count != (keywords ? 0 : link->given)) {
        child = pass_on(method, arguments, flags, keywords);
    } else if (keywords != NULL) {
        child = family_labels(link->handle, arguments + 1, 0, keywords);
    } else {
        for (Py_ssize_t at = 0; at < link->kept; at++)
            values[at] = arguments[1 + link->sources[at]];
        child = family_labels(link->handle, values, link->kept, NULL);
    }
    Py_XDECREF(link);
    return child;
}

static PyObject *time_call(CALL)
{
    if (PyVectorcall_NARGS(flags) == 1 && keywords == NULL) {
        Link *link = link_of(arguments[0]);
        PyObject *timer = link ? new_prometheus_timer((Method *)method, arguments[0]) : NULL;
        Py_XDECREF(link);
        if (timer != NULL || PyErr_Occurred())
            return timer;
    }
    return pass_on(method, arguments, flags, keywords);
}

/* Methods */

static const struct {
    const char *name;
    vectorcallfunc call;
} calls[] = {{"counter.inc", counter_inc},
             {"gauge.inc", gauge_inc},
             {"gauge.dec", gauge_dec},
             {"gauge.set", gauge_set},
             {"summary.observe", summary_observe},
             {"histogram.observe", histogram_observe_call},
             {"labels", labels_call},
             {"time", time_call}};

static PyObject *method_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"", "", "", "", NULL};
    const char *name;
    PyObject *original, *callback_name = NULL, *timer_module = NULL;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sO|UO!", names, &name, &original,
                                     &callback_name, &PyDict_Type, &timer_module))
        return NULL;
    vectorcallfunc call = NULL;
    for (size_t at = 0; at < Py_ARRAY_LENGTH(calls); at++)
        if (strcmp(name, calls[at].name) == 0)
            call = calls[at].call;
    if (call == NULL || (call == time_call) != (timer_module != NULL))
        return PyErr_Format(PyExc_ValueError, "there is no quick method of that kind");
    Method *self = (Method *)type->tp_alloc(type, 0);
    if (self != NULL) {
        self->call = call;
        self->original = Py_NewRef(original);
        self->callback_name = Py_XNewRef(callback_name);
        self->timer_module = Py_XNewRef(timer_module);
#if defined(Py_GIL_DISABLED) && PY_VERSION_HEX >= 0x030e0000
        PyUnstable_Object_EnableDeferredRefcount((PyObject *)self);
#endif
    }
    return (PyObject *)self;
}

static PyObject *method_bind(PyObject *self, PyObject *metric, PyObject *type)
{
    return metric == NULL || metric == Py_None ? Py_NewRef(self) : PyMethod_New(self, metric);
}

/* As a function is, it is pickled by its name, and is its own copy. */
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

static int method_traverse(PyObject *self, visitproc visit, void *arg)
{
    Py_VISIT(((Method *)self)->original);
    Py_VISIT(((Method *)self)->timer_module);
    return 0;
}

static void method_dealloc(PyObject *self)
{
    PyObject_GC_UnTrack(self);
    PyObject_ClearWeakRefs(self);
    Py_XDECREF(((Method *)self)->original);
    Py_XDECREF(((Method *)self)->callback_name);
    Py_XDECREF(((Method *)self)->timer_module);
    PyObject_GC_Del(self);
}

static PyTypeObject method_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.PrometheusMethod",
    .tp_basicsize = sizeof(Method),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC | Py_TPFLAGS_HAVE_VECTORCALL |
                Py_TPFLAGS_METHOD_DESCRIPTOR,
    .tp_new = method_new,
    .tp_vectorcall_offset = offsetof(Method, call),
    .tp_call = PyVectorcall_Call,
    .tp_weaklistoffset = offsetof(Method, weak_references),
    .tp_methods = method_methods,
    .tp_descr_get = method_bind,
    .tp_getattro = method_get,
    .tp_setattro = method_set,
    .tp_repr = method_repr,
    .tp_traverse = method_traverse,
    .tp_dealloc = method_dealloc,
};

int add_prometheus(PyObject *module)
{
    static PyMethodDef functions[] = {{"take_fork", take_fork, METH_NOARGS, NULL}, {0}};
    if (pthread_atfork(NULL, NULL, note_fork) != 0) {
        PyErr_NoMemory();
        return -1;
    }
    bool is_ready = add_prometheus_link(module) == 0 &&
                    (amount_name = PyUnicode_InternFromString("amount")) &&
                    (value_name = PyUnicode_InternFromString("value")) &&
                    (exemplar_name = PyUnicode_InternFromString("exemplar")) &&
                    PyModule_AddType(module, &method_type) == 0 &&
                    PyModule_AddFunctions(module, functions) == 0;
    return is_ready ? add_prometheus_timer(module) : -1;
}
