/* What `Gauge.track()` returns. */
#include "tracker.h"
#include "common/context.h"
#include "gauge_object.h"

typedef struct {
    PyObject_HEAD
    vectorcallfunc call;
    PyObject *gauge;
    struct tracked_entry entry;
} Tracker;

static PyObject *tracker_enter(PyObject *self, PyObject *unused)
{
    Tracker *tracker = (Tracker *)self;
    if (gauge_object_enter(tracker->gauge, &tracker->entry) < 0)
        return NULL;
    Py_RETURN_NONE;
}

static PyObject *tracker_exit(PyObject *self, PyObject *const *arguments, Py_ssize_t count)
{
    Tracker *tracker = (Tracker *)self;
    gauge_object_leave(tracker->gauge, &tracker->entry);
    Py_RETURN_NONE;
}

static PyObject *tracker_call(PyObject *self, PyObject *const *arguments, size_t flagged_count,
                              PyObject *keywords)
{
    Py_ssize_t count = PyVectorcall_NARGS(flagged_count);
    if (count == ARGUMENTS_TO_ENTER && keywords == NULL)
        return tracker_enter(self, NULL);
    if (count == ARGUMENTS_TO_EXIT && keywords == NULL)
        return tracker_exit(self, arguments, count);
    return decorate_with(((Tracker *)self)->gauge, "track", arguments, count, keywords);
}

PyObject *gauge_track(PyObject *self, PyObject *unused)
{
    Tracker *tracker = PyObject_New(Tracker, &tracker_type);
    if (tracker != NULL) {
        tracker->call = tracker_call;
        tracker->gauge = Py_NewRef(self);
        tracker->entry.epoch = NO_EPOCH;
    }
    return (PyObject *)tracker;
}

static void tracker_dealloc(PyObject *self)
{
    PyObject *gauge = ((Tracker *)self)->gauge;
    PyObject_Free(self);
    Py_DECREF(gauge);
}

static PyMethodDef tracker_methods[] = {
    {"__enter__", tracker_enter, METH_NOARGS, NULL},
    {"__exit__", (PyCFunction)(void (*)(void))tracker_exit, METH_FASTCALL, NULL},
    {0}};

PyTypeObject tracker_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.Tracker",
    .tp_doc = DOC_Tracker,
    .tp_basicsize = sizeof(Tracker),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION | Py_TPFLAGS_HAVE_VECTORCALL,
    .tp_vectorcall_offset = offsetof(Tracker, call),
    .tp_dealloc = tracker_dealloc,
    .tp_call = PyVectorcall_Call,
    .tp_methods = tracker_methods,
};
