/* A replacement for prometheus_client's Timer. It enters and leaves a `with` block in C, and
 * borrows the library's own methods for everything else. */
#include "prometheus_timer.h"
#include "common/context.h"
#include "histogram/histograms.h"
#include "histogram/timer.h"

typedef struct {
    PyObject_HEAD
    vectorcallfunc call;
    Method *method;
    PyObject *metric;
    int64_t start;  /* 0 until it is entered */
    double seconds; /* negative until it is left */
} Timer;

static PyTypeObject timer_type;
static PyObject *clock_name, *usual_clock;

#ifndef Py_BEGIN_CRITICAL_SECTION
#define Py_BEGIN_CRITICAL_SECTION(object) {
#define Py_END_CRITICAL_SECTION() }
#endif

static PyObject *get_metric(PyObject *self, void *unused)
{
    PyObject *metric;
    Py_BEGIN_CRITICAL_SECTION(self);
    metric = Py_NewRef(((Timer *)self)->metric);
    Py_END_CRITICAL_SECTION();
    return metric;
}

static int set_metric(PyObject *self, PyObject *metric, void *unused)
{
    PyObject *before;
    Py_BEGIN_CRITICAL_SECTION(self);
    before = ((Timer *)self)->metric;
    ((Timer *)self)->metric = Py_NewRef(metric != NULL ? metric : Py_None);
    Py_END_CRITICAL_SECTION();
    Py_DECREF(before);
    return 0;
}

static PyObject *get_duration(PyObject *self, void *unused)
{
    double seconds = ((Timer *)self)->seconds;
    return seconds < 0 ? Py_NewRef(Py_None) : PyFloat_FromDouble(seconds);
}

static PyObject *get_class(PyObject *self, void *unused)
{
    return PyMapping_GetItemString(((Timer *)self)->method->names, "Timer");
}

static PyObject *library_method(PyObject *self, const char *name)
{
    PyObject *class = get_class(self, NULL);
    PyObject *function = class != NULL ? PyObject_GetAttrString(class, name) : NULL;
    PyObject *bound = function != NULL ? PyMethod_New(function, self) : NULL;
    Py_XDECREF(function);
    Py_XDECREF(class);
    return bound;
}

static PyObject *get_labels(PyObject *self, void *unused)
{
    return library_method(self, "labels");
}

static PyObject *timer_enter(PyObject *self, PyObject *unused)
{
    ((Timer *)self)->start = nanoseconds_now();
    return Py_NewRef(self);
}

/* Calls the metric's method by its name, so that a subclass's override or a mock gets the call. */
static PyObject *timer_exit(PyObject *self, PyObject *const *arguments, Py_ssize_t count)
{
    Timer *timer = (Timer *)self;
    if (SC_IMPL_RARELY(timer->start == 0))
        return PyErr_Format(PyExc_AttributeError, "this timer has not been entered");
    PyObject *call[] = {NULL, PyFloat_FromDouble(timer->seconds = seconds_since(timer->start))};
    if (call[1] == NULL)
        return NULL;
    call[0] = get_metric(self, NULL);
    PyObject *result = PyObject_VectorcallMethod(timer->method->callback_name, call, 2, NULL);
    Py_DECREF(call[0]);
    Py_DECREF(call[1]);
    if (result != NULL)
        Py_SETREF(result, Py_NewRef(Py_None));
    return result;
}

static PyObject *timer_call(PyObject *self, PyObject *const *arguments, size_t flags,
                            PyObject *keywords)
{
    Py_ssize_t count = PyVectorcall_NARGS(flags);
    if (keywords == NULL && count == ARGUMENTS_TO_ENTER)
        return timer_enter(self, NULL);
    if (keywords == NULL && count == ARGUMENTS_TO_EXIT)
        return timer_exit(self, arguments, count);
    PyObject *decorate = library_method(self, "__call__");
    PyObject *result = decorate ? PyObject_Vectorcall(decorate, arguments, flags, keywords) : NULL;
    Py_XDECREF(decorate);
    return result;
}

/* Tests replace the library's clock, and must then get its own Timer. Only the clock's address is
 * used, so a borrowed reference is safe without the GIL too. */
static bool has_usual_clock(const Method *method)
{
    return PyDict_GetItemWithError(method->names, clock_name) == usual_clock;
}

PyObject *new_prometheus_timer(Method *method, PyObject *metric)
{
    Timer *timer = has_usual_clock(method) ? PyObject_New(Timer, &timer_type) : NULL;
    if (timer != NULL) {
        timer->call = timer_call;
        timer->method = (Method *)Py_NewRef(method);
        timer->metric = Py_NewRef(metric);
        timer->start = 0;
        timer->seconds = -1;
    }
    return (PyObject *)timer;
}

/* The library's decorator asks for a new timer at each call of the function that it wraps. */
static PyObject *timer_another(PyObject *self, PyObject *unused)
{
    Method *method = ((Timer *)self)->method;
    PyObject *metric = get_metric(self, NULL), *class = NULL;
    PyObject *timer = new_prometheus_timer(method, metric);
    if (timer == NULL && !PyErr_Occurred() && (class = get_class(self, NULL)) != NULL)
        timer = PyObject_CallFunctionObjArgs(class, metric, method->callback_name, NULL);
    Py_XDECREF(class);
    Py_DECREF(metric);
    return timer;
}

static void timer_dealloc(PyObject *self)
{
    Py_DECREF(((Timer *)self)->method);
    Py_DECREF(((Timer *)self)->metric);
    PyObject_Free(self);
}

static PyMethodDef timer_methods[] = {
    {"__enter__", timer_enter, METH_NOARGS, NULL},
    {"__exit__", (PyCFunction)(void (*)(void))timer_exit, METH_FASTCALL, NULL},
    {"_new_timer", timer_another, METH_NOARGS, NULL},
    {0}};

static PyGetSetDef timer_properties[] = {{.name = "_metric", .get = get_metric, .set = set_metric},
                                         {.name = "duration", .get = get_duration},
                                         {.name = "labels", .get = get_labels},
                                         {.name = "__class__", .get = get_class},
                                         {0}};

static PyTypeObject timer_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast._PrometheusTimer",
    .tp_basicsize = sizeof(Timer),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION | Py_TPFLAGS_HAVE_VECTORCALL,
    .tp_dealloc = timer_dealloc,
    .tp_vectorcall_offset = offsetof(Timer, call),
    .tp_call = PyVectorcall_Call,
    .tp_methods = timer_methods,
    .tp_getset = timer_properties,
};

int add_prometheus_timer(PyObject *module)
{
    PyObject *time = PyImport_ImportModule("time");
    usual_clock = time != NULL ? PyObject_GetAttrString(time, "perf_counter") : NULL;
    Py_XDECREF(time);
    if (usual_clock == NULL || (clock_name = PyUnicode_InternFromString("default_timer")) == NULL)
        return -1;
    return add_context_type(module, &timer_type);
}
