/* The base type of Histogram, and `observe`. */
#include "histograms.h"
#include "common/numbers.h"
#include "many.h"
#include "readings.h"
#include "timer.h"

/* Handles every call but one with a float. It is kept out of line, so that the usual call needs no
 * stack frame. */
__attribute__((noinline)) static PyObject *observe_other(PyObject *self, PyObject *const *arguments,
                                                         Py_ssize_t count, PyObject *keywords)
{
    sc_histogram *histogram = handle_writable(self);
    Py_ssize_t named = keywords != NULL ? PyTuple_GET_SIZE(keywords) : 0;
    double value;
    if (histogram == NULL)
        return handle_refuse_write(self);
    if (count + named != 1)
        return PyErr_Format(PyExc_TypeError, "observe() takes 1 argument, got %zd", count + named);
    if (named == 1 && PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(keywords, 0), "value"))
        return PyErr_Format(PyExc_TypeError, "observe() got an unexpected keyword argument %R",
                            PyTuple_GET_ITEM(keywords, 0));
    if (parse_real(arguments[0], "value", &value) < 0)
        return NULL;
    sc_status status = sc_histogram_observe(histogram, value);
    return status == SC_OK ? Py_NewRef(Py_None)
                           : PyErr_Format(PyExc_ValueError, "%s", sc_status_text(status));
}

static PyObject *observe(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                         PyObject *keywords)
{
    handle_count_foreign_call(self);
    sc_histogram *histogram = handle_writable(self);
    if (SC_IMPL_RARELY(histogram == NULL || count != 1 || keywords != NULL ||
                       !PyFloat_CheckExact(arguments[0]) || isnan(PyFloat_AS_DOUBLE(arguments[0]))))
        return observe_other(self, arguments, count, keywords);
    histogram_observe(histogram, PyFloat_AS_DOUBLE(arguments[0]));
    Py_RETURN_NONE;
}

/* _add(bucket, count, amount) adds to one bucket and to the sum. prometheus_client lets its callers
 * write the two separately. */
static PyObject *add(PyObject *self, PyObject *arguments)
{
    sc_histogram *histogram = handle_writable(self);
    Py_ssize_t bucket;
    long long count;
    double amount;
    if (histogram == NULL)
        return handle_refuse_write(self);
    if (!PyArg_ParseTuple(arguments, "nLd", &bucket, &count, &amount))
        return NULL;
    if ((size_t)bucket >= sc_histogram_size(histogram))
        return PyErr_Format(PyExc_IndexError, "this histogram has no bucket %zd", bucket);
    sc_impl_histogram_add_to_bucket(histogram, (size_t)bucket, (uint64_t)count);
    sc_impl_histogram_add_to_sum(histogram, amount);
    Py_RETURN_NONE;
}

static void dealloc(PyObject *self)
{
    Py_XDECREF(((HistogramHandle *)self)->bounds);
    handle_type.tp_dealloc(self);
}

static PyMethodDef methods[] = {KEYWORD_METHOD("observe", observe, DOC_HistogramBase_observe),
                                {"time", histogram_time, METH_NOARGS, DOC_HistogramBase_time},
                                {"read", histogram_read, METH_NOARGS, DOC_HistogramBase_read},
                                {"_add", add, METH_VARARGS, NULL},
                                {"_observe_buffer", histogram_observe_buffer, METH_O, NULL},
                                {"_observe_iterable", histogram_observe_iterable, METH_O, NULL},
                                {0}};

PyTypeObject histogram_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.HistogramBase",
    .tp_basicsize = sizeof(HistogramHandle),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &handle_type,
    .tp_dealloc = dealloc,
    .tp_methods = methods,
};

/* real_of(name, object) converts a number as `observe` does, so that bounds follow the same rules.
 */
static PyObject *real_of(PyObject *module, PyObject *arguments)
{
    const char *name;
    PyObject *object;
    double number;
    if (!PyArg_ParseTuple(arguments, "sO", &name, &object) || parse_real(object, name, &number) < 0)
        return NULL;
    return PyFloat_FromDouble(number);
}

int add_histograms(PyObject *module)
{
    static PyMethodDef functions[] = {{"real_of", real_of, METH_VARARGS, NULL}, {0}};
    if (PyModule_AddFunctions(module, functions) < 0 ||
        PyModule_AddType(module, &histogram_type) < 0 || add_histogram_timer(module) < 0)
        return -1;
    return add_histogram_readings(module);
}
