/* What `Histogram.time()` returns. */
#include "timer.h"
#include "common/context.h"
#include "histogram_object.h"

enum { STOPPED = -1 };

/* A timer refers to the owner of the histogram's memory, and not to the Histogram, which a subclass
 * could make part of a cycle. So it needs no support for garbage collection. */
typedef struct {
    PyObject_HEAD
    vectorcallfunc call;
    sc_histogram *histogram;
    PyObject *owner;
    int64_t start;    /* in nanoseconds, or STOPPED */
    uint64_t seconds; /* a double: what it last observed, or NaN */
} Timer;

static PyTypeObject timer_type;
static PyObject *timer_call(PyObject *, PyObject *const *, size_t, PyObject *);

#ifdef Py_GIL_DISABLED
#define KEEPS_A_SPARE false
#else
#define KEEPS_A_SPARE true
#endif

static PyObject *spare; /* a free list of one, which the GIL protects */

static Timer *allocate_timer(void)
{
    PyObject *memory = spare;
    if (memory == NULL)
        return PyObject_New(Timer, &timer_type);
    spare = NULL;
    return (Timer *)PyObject_Init(memory, &timer_type);
}

static PyObject *new_timer(sc_histogram *histogram, PyObject *owner)
{
    Timer *timer = allocate_timer();
    if (timer != NULL) {
        timer->call = timer_call;
        timer->histogram = histogram;
        timer->owner = Py_NewRef(owner);
        timer->start = STOPPED;
        timer->seconds = bits_of(NAN);
    }
    return (PyObject *)timer;
}

PyObject *histogram_time(PyObject *self, PyObject *unused)
{
    handle_count_foreign_call(self);
    sc_histogram *histogram = handle_writable(self);
    return histogram != NULL ? new_timer(histogram, ((Handle *)self)->owner)
                             : handle_refuse_write(self);
}

static PyObject *timer_enter(PyObject *self, PyObject *unused)
{
    Timer *timer = (Timer *)self;
    if (SC_IMPL_RARELY(LOAD(&timer->start) != STOPPED))
        return PyErr_Format(PyExc_RuntimeError,
                            "this timer is already running: call time() for each `with`");
    STORE(&timer->start, nanoseconds_now());
    return Py_NewRef(self);
}

static PyObject *timer_exit(PyObject *self, PyObject *const *arguments, Py_ssize_t count)
{
    Timer *timer = (Timer *)self;
    int64_t start = LOAD(&timer->start);
    if (SC_IMPL_RARELY(start == STOPPED))
        return PyErr_Format(PyExc_RuntimeError, "this timer is not running");
    STORE(&timer->start, STOPPED);
    double seconds = seconds_since(start);
    STORE(&timer->seconds, bits_of(seconds));
    histogram_observe(timer->histogram, seconds);
    Py_RETURN_NONE;
}

static PyObject *timer_seconds(PyObject *self, void *unused)
{
    double seconds = double_of(LOAD(&((Timer *)self)->seconds));
    return isnan(seconds) ? Py_NewRef(Py_None) : PyFloat_FromDouble(seconds);
}

static PyObject *timer_another(PyObject *self, PyObject *unused)
{
    return new_timer(((Timer *)self)->histogram, ((Timer *)self)->owner);
}

static PyObject *timer_call(PyObject *self, PyObject *const *arguments, size_t flagged_count,
                            PyObject *keywords)
{
    Py_ssize_t count = PyVectorcall_NARGS(flagged_count);
    if (count == ARGUMENTS_TO_ENTER && keywords == NULL)
        return timer_enter(self, NULL);
    if (count == ARGUMENTS_TO_EXIT && keywords == NULL)
        return timer_exit(self, arguments, count);
    return decorate_with(self, "_another", arguments, count, keywords);
}

static void timer_dealloc(PyObject *self)
{
    Py_DECREF(((Timer *)self)->owner);
    if (KEEPS_A_SPARE && spare == NULL)
        spare = self;
    else
        PyObject_Free(self);
}

static PyMethodDef timer_methods[] = {
    {"__enter__", timer_enter, METH_NOARGS, NULL},
    {"__exit__", (PyCFunction)(void (*)(void))timer_exit, METH_FASTCALL, NULL},
    {"_another", timer_another, METH_NOARGS, NULL},
    {0}};

static PyGetSetDef timer_properties[] = {
    {.name = "seconds", .get = timer_seconds, .doc = DOC_Timer_seconds}, {0}};

static PyTypeObject timer_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.Timer",
    .tp_doc = DOC_Timer,
    .tp_basicsize = sizeof(Timer),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION | Py_TPFLAGS_HAVE_VECTORCALL,
    .tp_vectorcall_offset = offsetof(Timer, call),
    .tp_dealloc = timer_dealloc,
    .tp_call = PyVectorcall_Call,
    .tp_methods = timer_methods,
    .tp_getset = timer_properties,
};

int add_histogram_timer(PyObject *module)
{
    return add_context_type(module, &timer_type);
}
