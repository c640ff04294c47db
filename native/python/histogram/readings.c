/* Converts the core's reading to a HistogramReading, and back again to find a quantile. */
#include "readings.h"
#include "common/numbers.h"
#include "counter/readings.h"
#include "histogram_object.h"

enum { BOUNDS, COUNTS, COUNT, SUM, SCALE, FIRST, ORIGIN, FIELDS };

static PyTypeObject *reading_class;
static Py_ssize_t offsets[FIELDS];
static PyObject *zero; /* Python has one such int, so a comparison of addresses finds it */

static PyObject *use_for_histogram_readings(PyObject *module, PyObject *class)
{
    static const char *const names[FIELDS] = {"bounds", "counts", "count",  "sum",
                                              "_scale", "_first", "_origin"};
    if (!PyType_Check(class) || ((PyTypeObject *)class)->tp_base->tp_basicsize != sizeof(PyObject))
        return PyErr_Format(PyExc_TypeError, "%R is not a class of plain slots", class);
    Py_ssize_t found[FIELDS];
    for (int field = 0; field < FIELDS; field++)
        if ((found[field] = offset_of_slot((PyTypeObject *)class, names[field])) < 0)
            return NULL;
    /* Other threads may be using the first class that was registered, so it stays. If its module is
     * reloaded, this decorator returns the first class again. */
    if (reading_class == NULL) {
        memcpy(offsets, found, sizeof offsets);
        reading_class = (PyTypeObject *)Py_NewRef(class);
    }
    return Py_NewRef(reading_class);
}

/* The tuple can be in no cycle, so the garbage collector need not track it. */
static PyObject *tuple_of_doubles(const double *numbers, size_t size)
{
    PyObject *tuple = PyTuple_New((Py_ssize_t)size);
    if (tuple != NULL)
        PyObject_GC_UnTrack(tuple);
    for (size_t at = 0; tuple != NULL && at < size; at++) {
        PyObject *number = PyFloat_FromDouble(numbers[at]);
        PyTuple_SET_ITEM(tuple, at, number);
        if (number == NULL)
            Py_CLEAR(tuple);
    }
    return tuple;
}

/* A large snapshot has millions of counts. So unlike PyTuple_New, this neither clears the items
 * first nor has the garbage collector track them. */
static PyObject *tuple_of_counts(const uint64_t *counts, size_t size)
{
    PyTupleObject *tuple = PyObject_GC_NewVar(PyTupleObject, &PyTuple_Type, (Py_ssize_t)size);
    if (tuple == NULL)
        return NULL;
#if PY_VERSION_HEX >= 0x030e0000
    tuple->ob_hash = -1; /* not yet computed */
#endif
    PyObject **items = tuple->ob_item, *const shared_zero = zero;
    Py_ssize_t zeros = (Py_ssize_t)size;
    bool failed = false;
#pragma GCC unroll 4
    for (size_t at = 0; at < size; at++) {
        items[at] = shared_zero;
        if (counts[at] != 0) {
            failed |= (items[at] = PyLong_FromUnsignedLongLong(counts[at])) == NULL;
            zeros--;
        }
    }
    /* Take all the references to 0 at once. From Python 3.12 it is immortal, and needs none. */
    if (PY_VERSION_HEX < 0x030c0000)
        Py_SET_REFCNT(shared_zero, Py_REFCNT(shared_zero) + zeros);
    if (failed)
        Py_CLEAR(tuple);
    return (PyObject *)tuple;
}

static PyObject *field_of(const sc_histogram_reading *reading, int field, PyObject *bounds)
{
    switch (field) {
    case BOUNDS:
        return Py_NewRef(bounds);
    case COUNTS:
        return tuple_of_counts(reading->counts, reading->size);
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
        if ((bounds = tuple_of_doubles(reading->bounds, reading->size)) == NULL)
            return NULL;
        if (!PUBLISH(shared, &none, bounds))
            Py_SETREF(bounds, none);
    }
    PyObject *self = reading_class->tp_alloc(reading_class, 0);
    if (self != NULL && PyType_IS_GC(reading_class))
        PyObject_GC_UnTrack(self);
    for (int field = 0; self != NULL && field < FIELDS; field++) {
        PyObject *value = field == ORIGIN ? Py_NewRef(origin) : field_of(reading, field, bounds);
        *(PyObject **)((char *)self + offsets[field]) = value;
        if (value == NULL)
            Py_CLEAR(self);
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

/* Returns the index of the last zero in the run that starts at `at`. */
static Py_ssize_t end_of_zeros(PyObject *const *items, Py_ssize_t at, Py_ssize_t last)
{
    enum { STRIDE = 16 };
    /* If each item equals the one before it, they are all zero. */
    while (last - at >= STRIDE && memcmp(&items[at], &items[at + 1], STRIDE * sizeof *items) == 0)
        at += STRIDE;
    while (at < last && items[at + 1] == zero)
        at++;
    return at;
}

/* Copies a reading's buckets for the core, and sets its `size` and `count`. Most buckets are empty
 * as a rule, so each run of empty ones becomes one, which changes no quantile. */
static int unpack(PyObject *bound_objects, PyObject *count_objects, double *bounds,
                  uint64_t *counts, sc_histogram_reading *reading)
{
    PyObject *const *items = &PyTuple_GET_ITEM(count_objects, 0);
    Py_ssize_t last = PyTuple_GET_SIZE(count_objects) - 1;
    for (Py_ssize_t at = 0; at <= last; at++) {
        if (items[at] == zero)
            at = end_of_zeros(items, at, last);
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

/* Returns the tuple (estimate, low, high). */
static PyObject *quantile_object(const sc_histogram_reading *reading, PyObject *q_object)
{
    double q;
    sc_quantile found;
    if (parse_real(q_object, "q", &q) < 0)
        return NULL;
    if (sc_histogram_quantile(reading, q, &found) != SC_OK)
        return refuse_quantile(q);
    return tuple_of_doubles((double[]){found.estimate, found.low, found.high}, 3);
}

static PyObject *quantile_objects(const sc_histogram_reading *reading, PyObject *qs)
{
    PyObject *tuple = PyTuple_New(PyTuple_GET_SIZE(qs));
    for (Py_ssize_t at = 0; tuple != NULL && at < PyTuple_GET_SIZE(qs); at++) {
        PyObject *quantile = quantile_object(reading, PyTuple_GET_ITEM(qs, at));
        PyTuple_SET_ITEM(tuple, at, quantile);
        if (quantile == NULL)
            Py_CLEAR(tuple);
    }
    return tuple;
}

/* (bounds, counts, sum, exponential, qs) -> (estimate, low, high) for each of qs */
static PyObject *quantiles_of(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    if (count != 5 || !PyTuple_Check(arguments[0]) || !PyTuple_Check(arguments[1]) ||
        !PyTuple_Check(arguments[4]))
        return PyErr_Format(PyExc_TypeError, "bounds, counts and qs must be tuples");
    PyObject *bound_objects = arguments[0], *count_objects = arguments[1], *qs = arguments[4];
    PyObject *result = NULL;
    bool exponential = arguments[3] == Py_True;
    double sum;
    if (parse_real(arguments[2], "sum", &sum) < 0)
        return NULL;
    Py_ssize_t size = PyTuple_GET_SIZE(bound_objects);
    if (size == 0 || size != PyTuple_GET_SIZE(count_objects))
        return PyErr_Format(PyExc_ValueError, "bounds and counts must be of one length");
    double *bounds = PyMem_New(double, size);
    uint64_t *counts = PyMem_New(uint64_t, size);
    sc_histogram_reading reading = {0, bounds, counts, 0, sum, exponential, 0, 0};
    if (bounds == NULL || counts == NULL)
        PyErr_NoMemory();
    else if (unpack(bound_objects, count_objects, bounds, counts, &reading) == 0)
        result = quantile_objects(&reading, qs);
    PyMem_Free(bounds);
    PyMem_Free(counts);
    return result;
}

int add_histogram_readings(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"use_for_histogram_readings", use_for_histogram_readings, METH_O, NULL},
        {"quantiles_of", (PyCFunction)(void (*)(void))quantiles_of, METH_FASTCALL, NULL},
        {0}};
    if ((zero = PyLong_FromLong(0)) == NULL)
        return -1;
    return PyModule_AddFunctions(module, functions);
}
