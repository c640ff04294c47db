/* Converts the core's reading to a HistogramReading, and back again to find a quantile. */
#include "readings.h"
#include "common/numbers.h"
#include "histogram_object.h"

enum { BOUNDS, COUNTS, COUNT, SUM, SCALE, FIRST, ORIGIN, FIELDS };

static PyTypeObject *reading_class;
static PyObject *field_names[FIELDS];

static PyObject *use_for_histogram_readings(PyObject *module, PyObject *class)
{
    if (!PyType_Check(class) || ((PyTypeObject *)class)->tp_base->tp_basicsize != sizeof(PyObject))
        return PyErr_Format(PyExc_TypeError, "%R is not a class of plain slots", class);
    /* Other threads may be using the first class that was registered, so it stays. If its module is
     * reloaded, this decorator returns the first class again. */
    if (reading_class == NULL)
        reading_class = (PyTypeObject *)Py_NewRef(class);
    return Py_NewRef(reading_class);
}

/* Makes a tuple of the bounds, or if they are NULL of the counts. It holds only numbers, so it is
 * untracked, which saves the garbage collector from visiting every bucket of a large snapshot. */
static PyObject *tuple_of(const double *bounds, const uint64_t *counts, size_t size)
{
    PyObject *tuple = PyTuple_New((Py_ssize_t)size), *zero = PyLong_FromLong(0);
    if (tuple != NULL)
        PyObject_GC_UnTrack(tuple);
    for (size_t at = 0; tuple != NULL && at < size; at++) {
        PyObject *item = bounds != NULL    ? PyFloat_FromDouble(bounds[at])
                         : counts[at] != 0 ? PyLong_FromUnsignedLongLong(counts[at])
                                           : Py_NewRef(zero);
        if (item == NULL)
            Py_CLEAR(tuple);
        else
            PyTuple_SET_ITEM(tuple, at, item);
    }
    Py_DECREF(zero);
    return tuple;
}

static PyObject *field_of(const sc_histogram_reading *reading, int field, PyObject *bounds)
{
    switch (field) {
    case BOUNDS:
        return Py_NewRef(bounds);
    case COUNTS:
        return tuple_of(NULL, reading->counts, reading->size);
    case COUNT:
        return PyLong_FromUnsignedLongLong(reading->count);
    case SUM:
        return PyFloat_FromDouble(reading->sum);
    case SCALE:
        return reading->exponential ? PyLong_FromLong(reading->scale) : Py_NewRef(Py_None);
    default:
        return PyLong_FromLong(reading->first);
    }
}

PyObject *histogram_reading_object(const sc_histogram_reading *reading, PyObject *origin,
                                   PyObject **shared)
{
    if (reading_class == NULL)
        return PyErr_Format(PyExc_ImportError, "scalable_counters is not fully imported");
    PyObject *bounds = __atomic_load_n(shared, __ATOMIC_ACQUIRE), *none = NULL;
    if (bounds == NULL) {
        if ((bounds = tuple_of(reading->bounds, NULL, reading->size)) == NULL)
            return NULL;
        if (!PUBLISH(shared, &none, bounds))
            Py_SETREF(bounds, none);
    }
    PyObject *self = reading_class->tp_alloc(reading_class, 0);
    if (self != NULL && PyType_IS_GC(reading_class))
        PyObject_GC_UnTrack(self);
    for (int field = 0; self != NULL && field < FIELDS; field++) {
        PyObject *value = field == ORIGIN ? Py_NewRef(origin) : field_of(reading, field, bounds);
        if (value == NULL || PyObject_GenericSetAttr(self, field_names[field], value) < 0)
            Py_CLEAR(self);
        Py_XDECREF(value);
    }
    return self;
}

PyObject *histogram_read(PyObject *self, PyObject *unused)
{
    const sc_histogram *histogram = handle_target(self);
    if (histogram == NULL)
        return NULL;
    uint64_t *counts = PyMem_New(uint64_t, sc_histogram_size(histogram));
    if (counts == NULL)
        return PyErr_NoMemory();
    sc_histogram_reading reading = sc_histogram_read(histogram, counts);
    PyObject *result =
        histogram_reading_object(&reading, Py_None, &((HistogramHandle *)self)->bounds);
    PyMem_Free(counts);
    return result;
}

/* Copies a reading's buckets for the core, and sets its `size` and `count`. Most buckets are empty
 * as a rule, so each run of empty ones becomes one, which changes no quantile. */
static int unpack(PyObject *bound_objects, PyObject *count_objects, double *bounds,
                  uint64_t *counts, sc_histogram_reading *reading)
{
    PyObject *const *items = &PyTuple_GET_ITEM(count_objects, 0);
    PyObject *zero = PyLong_FromLong(0); /* cannot fail, and is the same object every time */
    Py_DECREF(zero);
    Py_ssize_t last = PyTuple_GET_SIZE(count_objects) - 1;
    for (Py_ssize_t at = 0; at <= last; at++) {
        if (items[at] == zero)
            while (at < last && items[at + 1] == zero)
                at++;
        if (parse_real(PyTuple_GET_ITEM(bound_objects, at), "a bound", &bounds[reading->size]) < 0)
            return -1;
        uint64_t count = PyLong_AsUnsignedLong(items[at]);
        if (count == UINT64_MAX && PyErr_Occurred())
            return -1;
        counts[reading->size++] = count;
        reading->count += count;
    }
    return 0;
}

static PyObject *refuse_quantile(double q)
{
    PyObject *shown = PyFloat_FromDouble(q);
    if (shown != NULL)
        PyErr_Format(PyExc_ValueError, "%s, got %R", sc_status_text(SC_BAD_QUANTILE), shown);
    Py_XDECREF(shown);
    return NULL;
}

/* (bounds, counts, sum, exponential, q) -> (estimate, low, high) */
static PyObject *quantile_of(PyObject *module, PyObject *arguments)
{
    PyObject *bound_objects, *count_objects, *q_object, *result = NULL;
    double sum, q;
    int exponential;
    if (!PyArg_ParseTuple(arguments, "O!O!dpO", &PyTuple_Type, &bound_objects, &PyTuple_Type,
                          &count_objects, &sum, &exponential, &q_object) ||
        parse_real(q_object, "q", &q) < 0)
        return NULL;
    Py_ssize_t size = PyTuple_GET_SIZE(bound_objects);
    if (size == 0 || size != PyTuple_GET_SIZE(count_objects))
        return PyErr_Format(PyExc_ValueError, "bounds and counts must be of one length");
    double *bounds = PyMem_New(double, size);
    uint64_t *counts = PyMem_New(uint64_t, size);
    sc_histogram_reading reading = {0, bounds, counts, 0, sum, exponential, 0, 0};
    sc_quantile found;
    if (bounds == NULL || counts == NULL)
        PyErr_NoMemory();
    else if (unpack(bound_objects, count_objects, bounds, counts, &reading) == 0)
        result = sc_histogram_quantile(&reading, q, &found) == SC_OK
                     ? Py_BuildValue("ddd", found.estimate, found.low, found.high)
                     : refuse_quantile(q);
    PyMem_Free(bounds);
    PyMem_Free(counts);
    return result;
}

int add_histogram_readings(PyObject *module)
{
    static const char *const names[FIELDS] = {"bounds", "counts", "count",  "sum",
                                              "_scale", "_first", "_origin"};
    static PyMethodDef functions[] = {
        {"use_for_histogram_readings", use_for_histogram_readings, METH_O, NULL},
        {"quantile_of", quantile_of, METH_VARARGS, NULL},
        {0}};
    for (int field = 0; field < FIELDS; field++)
        if ((field_names[field] = PyUnicode_InternFromString(names[field])) == NULL)
            return -1;
    return PyModule_AddFunctions(module, functions);
}
