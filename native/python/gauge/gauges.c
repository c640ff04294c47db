/* The base type of Gauge, and its methods. */
#include "gauges.h"
#include "common/context.h"
#include "common/numbers.h"
#include "readings.h"
#include "tracker.h"

static inline PyObject *none_unless_failed(int result)
{
    return result == 0 ? Py_NewRef(Py_None) : NULL;
}

/* What distinguishes `set`, `inc` and `dec`, which share their code. */
struct writer {
    const char *name, *argument;
    gauge_change change;
    bool subtracts;
};

static inline double signed_for(const struct writer *writer, double number)
{
    return writer->subtracts ? 0 - number : number; /* -number would turn 0 into -0.0 */
}

/* Handles keywords, rare types, errors and first writes. It is kept out of line, so that the usual
 * calls need no stack frame. */
__attribute__((noinline)) static PyObject *write_slow_path(PyObject *self,
                                                           PyObject *const *arguments,
                                                           Py_ssize_t count, PyObject *keywords,
                                                           const struct writer *writer)
{
    Py_ssize_t named = keywords != NULL ? PyTuple_GET_SIZE(keywords) : 0, given = count + named;
    bool required = writer->change == GAUGE_SET;
    if (given > 1 || given < required)
        return PyErr_Format(PyExc_TypeError, "%s() takes %s 1 argument, got %zd", writer->name,
                            required ? "exactly" : "at most", given);
    if (named && PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(keywords, 0), writer->argument))
        return PyErr_Format(PyExc_TypeError, "%s() got an unexpected keyword argument %R",
                            writer->name, PyTuple_GET_ITEM(keywords, 0));
    double number = 1;
    if (given == 1 && parse_real(arguments[0], writer->argument, &number) < 0)
        return NULL;
    if (isnan(number))
        return PyErr_Format(PyExc_ValueError, "%s must not be NaN", writer->argument);
    return none_unless_failed(gauge_object_write(self, writer->change, signed_for(writer, number)));
}

/* Returns the argument if it is a float, a small int or the default. Otherwise it returns NaN,
 * which sends the call to the slow path. */
static inline double common_argument(const struct writer *writer, PyObject *const *arguments,
                                     Py_ssize_t count)
{
    Py_ssize_t small;
    if (count != 1)
        return count == 0 && writer->change == GAUGE_ADD ? 1 : NAN;
    if (PyFloat_CheckExact(arguments[0]))
        return PyFloat_AS_DOUBLE(arguments[0]);
    return is_small_int(arguments[0], &small) ? (double)small : NAN;
}

__attribute__((always_inline)) static inline PyObject *
write_as(PyObject *self, PyObject *const *arguments, Py_ssize_t count, PyObject *keywords,
         const struct writer *writer)
{
    double number = common_argument(writer, arguments, count);
    if (SC_IMPL_RARELY(
            keywords != NULL || isnan(number) ||
            !gauge_object_try_fast_write(self, writer->change, signed_for(writer, number))))
        return write_slow_path(self, arguments, count, keywords, writer);
    Py_RETURN_NONE;
}

static PyObject *gauge_set(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                           PyObject *keywords)
{
    static const struct writer writer = {"set", "value", GAUGE_SET, false};
    return write_as(self, arguments, count, keywords, &writer);
}

static PyObject *gauge_inc(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                           PyObject *keywords)
{
    static const struct writer writer = {"inc", "amount", GAUGE_ADD, false};
    return write_as(self, arguments, count, keywords, &writer);
}

static PyObject *gauge_dec(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                           PyObject *keywords)
{
    static const struct writer writer = {"dec", "amount", GAUGE_ADD, true};
    return write_as(self, arguments, count, keywords, &writer);
}

/* Unlike the public methods, this accepts NaN, because prometheus_client's gauges do. */
static PyObject *write_any(PyObject *self, gauge_change change, PyObject *argument)
{
    double number;
    return none_unless_failed(parse_real(argument, "value", &number) ||
                              gauge_object_write(self, change, number));
}

static PyObject *gauge_set_any(PyObject *self, PyObject *value)
{
    return write_any(self, GAUGE_SET, value);
}

static PyObject *gauge_add_any(PyObject *self, PyObject *amount)
{
    return write_any(self, GAUGE_ADD, amount);
}

/* Gives this process a share of 0, if it has none. */
static PyObject *gauge_join(PyObject *self, PyObject *unused)
{
    sc_gauge *gauge = handle_writable(self);
    if (gauge == NULL)
        return handle_refuse_write(self);
    sc_status status = sc_impl_gauge_join(gauge);
    return none_unless_failed(status == SC_OK ? 0 : gauge_object_raise(self, status));
}

/* Reading */

/* The getter of `value`, and with a closure of `_own`, which is this process's share. */
static PyObject *gauge_value(PyObject *self, void *only_own)
{
    const sc_gauge *gauge = handle_target(self);
    if (gauge == NULL)
        return NULL;
    double value;
    sc_status status =
        only_own ? sc_impl_gauge_read_own(gauge, 0, &value) : sc_gauge_read(gauge, &value);
    return status == SC_OK || gauge_object_raise(self, status) == 0 ? PyFloat_FromDouble(value)
                                                                    : NULL;
}

static PyMethodDef gauge_methods[] = {KEYWORD_METHOD("set", gauge_set, DOC_GaugeBase_set),
                                      KEYWORD_METHOD("inc", gauge_inc, DOC_GaugeBase_inc),
                                      KEYWORD_METHOD("dec", gauge_dec, DOC_GaugeBase_dec),
                                      {"track", gauge_track, METH_NOARGS, DOC_GaugeBase_track},
                                      {"_set_any", gauge_set_any, METH_O, NULL},
                                      {"_add_any", gauge_add_any, METH_O, NULL},
                                      {"_join", gauge_join, METH_NOARGS, NULL},
                                      {0}};

static PyGetSetDef gauge_properties[] = {
    {.name = "value", .get = gauge_value, .doc = DOC_GaugeBase_value},
    {.name = "_own", .get = gauge_value, .closure = "only own"},
    {0}};

PyTypeObject gauge_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.GaugeBase",
    .tp_basicsize = sizeof(GaugeObject),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &handle_type,
    .tp_methods = gauge_methods,
    .tp_getset = gauge_properties,
};

int add_gauges(PyObject *module)
{
    if (start_counting_forks() < 0 || PyModule_AddType(module, &gauge_type) < 0 ||
        PyModule_AddType(module, &gauge_reading_type) < 0)
        return -1;
    return add_context_type(module, &tracker_type);
}
