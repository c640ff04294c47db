/* `observe_many`: passes the values of a buffer or an iterable to the core. */
#include "many.h"
#include "common/numbers.h"
#include "histogram_object.h"

/* The GIL is kept for up to this many values, since retaking it can cost a whole switch interval.
 */
enum { FEW_VALUES = 4096 };

typedef const double *run_function(const struct value_source *, size_t, size_t, double *);

/* Defines a function that converts a run of values of one C type to doubles. It reads with memcpy,
 * since a buffer need not be aligned. */
#define DEFINE_RUN(name, type, convert)                                                            \
    static const double *name(const struct value_source *source, size_t start, size_t count,       \
                              double *scratch)                                                     \
    {                                                                                              \
        const char *next = (const char *)source->values + (ptrdiff_t)start * source->stride;       \
        for (size_t at = 0; at < count; at++) {                                                    \
            type value;                                                                            \
            memcpy(&value, next + (ptrdiff_t)at * source->stride, sizeof value);                   \
            scratch[at] = convert(value);                                                          \
        }                                                                                          \
        return scratch;                                                                            \
    }

/* Any byte but 0 is true. A bool array that is a view of other bytes can hold any. */
DEFINE_RUN(run_of_bool, uint8_t, !!)
DEFINE_RUN(run_of_double, double, (double))
DEFINE_RUN(run_of_float, float, (double))
DEFINE_RUN(run_of_int8, int8_t, (double))
DEFINE_RUN(run_of_uint8, uint8_t, (double))
DEFINE_RUN(run_of_int16, int16_t, (double))
DEFINE_RUN(run_of_uint16, uint16_t, (double))
DEFINE_RUN(run_of_int32, int32_t, (double))
DEFINE_RUN(run_of_uint32, uint32_t, (double))
DEFINE_RUN(run_of_int64, int64_t, (double))
DEFINE_RUN(run_of_uint64, uint64_t, (double))

static run_function *run_for(const Py_buffer *view)
{
    static const struct {
        const char *codes;
        Py_ssize_t bytes;
        run_function *run;
    } formats[] = {{"d", 8, run_of_double},  {"f", 4, run_of_float},   {"b", 1, run_of_int8},
                   {"B", 1, run_of_uint8},   {"?", 1, run_of_bool},    {"h", 2, run_of_int16},
                   {"H", 2, run_of_uint16},  {"il", 4, run_of_int32},  {"IL", 4, run_of_uint32},
                   {"lqn", 8, run_of_int64}, {"LQN", 8, run_of_uint64}};
    const char *code = view->format != NULL ? view->format : "B";
    code += *code == '@' || *code == '=' || *code == (PY_LITTLE_ENDIAN ? '<' : '>');
    for (size_t at = 0; strlen(code) == 1 && at < Py_ARRAY_LENGTH(formats); at++)
        if (strchr(formats[at].codes, *code) != NULL && view->itemsize == formats[at].bytes)
            return formats[at].run;
    return NULL;
}

static PyObject *observe_source(PyObject *self, const struct value_source *source)
{
    sc_histogram *histogram = handle_writable(self);
    if (histogram == NULL)
        return handle_refuse_write(self);
    bool in_place = source->run == run_of_double && source->stride == sizeof(double) &&
                    (uintptr_t)source->values % _Alignof(double) == 0;
    PyThreadState *state = source->count > FEW_VALUES ? PyEval_SaveThread() : NULL;
    sc_status status = in_place
                           ? sc_histogram_observe_many(histogram, source->values, source->count)
                           : sc_impl_histogram_observe_from(histogram, source);
    if (state != NULL)
        PyEval_RestoreThread(state);
    if (status == SC_BAD_VALUE)
        return PyErr_Format(PyExc_ValueError, "values must hold no NaN; none of them was counted");
    return status == SC_OK ? Py_NewRef(Py_True) : PyErr_NoMemory();
}

/* Observes the values and returns True if the object is a buffer of C numbers with a constant
 * stride. Otherwise it counts nothing, and returns False. */
PyObject *histogram_observe_buffer(PyObject *self, PyObject *values)
{
    Py_buffer view;
    if (!PyObject_CheckBuffer(values))
        Py_RETURN_FALSE;
    if (PyObject_GetBuffer(values, &view, PyBUF_RECORDS_RO) < 0)
        return NULL;
    struct value_source source = {.run = run_for(&view), .values = view.buf};
    bool contiguous = PyBuffer_IsContiguous(&view, 'A');
    PyObject *result;
    if (source.run == NULL || view.ndim == 0 || (view.ndim > 1 && !contiguous)) {
        result = Py_NewRef(Py_False);
    } else {
        source.stride = contiguous ? view.itemsize : view.strides[0];
        source.count = (size_t)(view.len / view.itemsize);
        result = observe_source(self, &source);
    }
    PyBuffer_Release(&view);
    return result;
}

PyObject *histogram_observe_iterable(PyObject *self, PyObject *values)
{
    PyObject *items = PySequence_Tuple(values); /* an item's __float__ could change a list */
    if (items == NULL)
        return NULL;
    Py_ssize_t count = PyTuple_GET_SIZE(items), at = 0;
    double *numbers = PyMem_New(double, count);
    while (numbers != NULL && at < count &&
           parse_real(PyTuple_GET_ITEM(items, at), "each of values", &numbers[at]) == 0)
        at++;
    Py_DECREF(items);
    if (numbers == NULL)
        return PyErr_NoMemory();
    struct value_source source = {run_of_double, numbers, sizeof(double), (size_t)count};
    PyObject *result = at == count ? observe_source(self, &source) : NULL;
    PyMem_Free(numbers);
    return result;
}
