/* The base types of Counter and LocalCounter: `inc`, `value` and `read`. */
#include "counters.h"

#include "instruments/counter/whole_count.h"
#include "readings.h"
#include "schemes/scheme.h"

/*
 * A counter that is in no pool can be reached only through its Python object, until `address` gives
 * it to native code. Until then the GIL already keeps its writers apart, so `inc` needs no atomic
 * instruction, and Adaptive need not look for collisions. `address` ends that for good before it
 * returns. It holds the GIL as it does so, and so no such `inc` can be under way.
 */
typedef struct {
    Handle handle;
    sc_counter *under_gil; /* the target, while the GIL guards it; otherwise NULL */
    bool shared;           /* its address has been given out */
} CounterHandle;

static inline sc_counter *guarded_by_gil(PyObject *self)
{
#ifdef Py_GIL_DISABLED
    return NULL;
#else
    return ((CounterHandle *)self)->under_gil;
#endif
}

static PyObject *counter_rely_on_gil(PyObject *object, PyObject *unused)
{
#ifndef Py_GIL_DISABLED
    CounterHandle *self = (CounterHandle *)object;
    sc_counter *counter = handle_writable(object);
    if (counter != NULL && !self->shared && LOAD(&counter->layout) == LAYOUT_WHOLE)
        self->under_gil = counter;
#endif
    Py_RETURN_NONE;
}

static PyObject *counter_stop_relying_on_gil(PyObject *object, PyObject *unused)
{
#ifndef Py_GIL_DISABLED
    CounterHandle *self = (CounterHandle *)object;
    self->shared = true;
    self->under_gil = NULL;
#endif
    Py_RETURN_NONE;
}

/* Amounts */

static int refuse_range(const char *range, PyObject *amount)
{
    PyObject *shown = PyObject_Repr(amount); /* repr() fails for an int of over 4300 digits */
    PyErr_Clear();
    PyErr_Format(PyExc_ValueError, "amount must be %s, got %.40V", range, shown,
                 "a number too long to print");
    Py_XDECREF(shown);
    return -1;
}

/* Returns 1; or 0 for an integer out of range; or -1 with an exception set. */
static int parse_index(PyObject *object, uint64_t *amount)
{
    PyObject *integer = PyNumber_Index(object);
    if (integer == NULL)
        return -1;
    *amount = PyLong_AsUnsignedLong(integer);
    Py_DECREF(integer);
    if (*amount != UINT64_MAX || !PyErr_Occurred())
        return 1;
    PyErr_Clear();
    return 0;
}

static int parse_whole(PyObject *object, uint64_t *amount)
{
    if (!PyIndex_Check(object)) {
        PyErr_Format(PyExc_TypeError, "amount must be an integer, got %.100s%s",
                     Py_TYPE(object)->tp_name,
                     is_real_number(object) ? "; for fractions, use a Counter of Real()" : "");
        return -1;
    }
    int parsed = parse_index(object, amount);
    return parsed == 0 ? refuse_range("between 0 and 2**64 - 1", object) : parsed < 0 ? -1 : 0;
}

static int add_to_real(sc_counter *counter, PyObject *object)
{
    uint64_t whole;
    int parsed = PyIndex_Check(object) ? parse_index(object, &whole) : 0;
    if (parsed > 0) {
        sc_counter_add(counter, whole); /* a double would round it */
        return 0;
    }
    /* A NumPy array of one float has an __index__ that refuses. */
    if (parsed < 0 && !PyErr_ExceptionMatches(PyExc_TypeError))
        return -1;
    PyErr_Clear();
    double amount;
    if (parse_real(object, "amount", &amount) < 0)
        return -1;
    return sc_counter_add_real(counter, amount) == SC_OK
               ? 0
               : refuse_range("finite and at least 0", object);
}

int add_other_amount(sc_counter *counter, PyObject *object)
{
    uint64_t amount;
    if (counter->scheme.kind == SC_REAL)
        return add_to_real(counter, object);
    if (parse_whole(object, &amount) < 0)
        return -1;
    sc_counter_add(counter, amount);
    return 0;
}

static int add_local_amount(sc_local_counter *counter, PyObject *object)
{
    Py_ssize_t small;
    uint64_t amount;
    if (is_small_int(object, &small) && small >= 0)
        amount = (uint64_t)small;
    else if (parse_whole(object, &amount) < 0)
        return -1;
    sc_local_counter_add(counter, amount);
    return 0;
}

/* inc */

static bool is_amount(PyObject *keyword)
{
    return PyUnicode_IS_COMPACT_ASCII(keyword) && PyUnicode_GET_LENGTH(keyword) == 6
               ? memcmp(PyUnicode_DATA(keyword), "amount", 6) == 0
               : PyUnicode_CompareWithASCIIString(keyword, "amount") == 0;
}

/*
 * Checks a call that is not the usual one, of a writable counter with one positional argument.
 * Returns the number of arguments, 0 or 1, or -1 with an exception set.
 */
static Py_ssize_t check_other_call(PyObject *self, const void *target, Py_ssize_t count,
                                   PyObject *keywords)
{
    Py_ssize_t named = keywords != NULL ? PyTuple_GET_SIZE(keywords) : 0;
    if (target == NULL)
        handle_refuse_write(self);
    else if (count + named > 1)
        PyErr_Format(PyExc_TypeError, "inc() takes at most 1 argument, got %zd", count + named);
    else if (named == 1 && !is_amount(PyTuple_GET_ITEM(keywords, 0)))
        PyErr_Format(PyExc_TypeError, "inc() got an unexpected keyword argument %R",
                     PyTuple_GET_ITEM(keywords, 0));
    else
        return count + named;
    return -1;
}

/* These two are kept out of line, so that inc() with no argument needs no stack frame. */
__attribute__((noinline)) static PyObject *
counter_inc_by(PyObject *self, PyObject *const *arguments, Py_ssize_t count, PyObject *keywords)
{
    sc_counter *counter = handle_writable(self);
    if (SC_IMPL_RARELY(counter == NULL || count != 1 || keywords != NULL))
        count = check_other_call(self, counter, count, keywords);
    if (count == 0)
        sc_counter_add(counter, 1);
    else if (count < 0 || add_amount(counter, arguments[0]) < 0)
        return NULL;
    Py_RETURN_NONE;
}

__attribute__((noinline)) static PyObject *local_counter_inc_by(PyObject *self,
                                                                PyObject *const *arguments,
                                                                Py_ssize_t count,
                                                                PyObject *keywords)
{
    sc_local_counter *counter = handle_writable(self);
    if (SC_IMPL_RARELY(counter == NULL || count != 1 || keywords != NULL))
        count = check_other_call(self, counter, count, keywords);
    if (count == 0)
        sc_local_counter_add(counter, 1);
    else if (count < 0 || add_local_amount(counter, arguments[0]) < 0)
        return NULL;
    Py_RETURN_NONE;
}

/* Returns the target if this is inc() with no argument on a writable counter, and otherwise NULL.
 */
static inline void *plain_target(PyObject *self, Py_ssize_t count, PyObject *keywords)
{
    handle_count_foreign_call(self);
    return count == 0 && keywords == NULL ? handle_writable(self) : NULL;
}

static inline bool try_inc_under_gil(sc_counter *counter, PyObject *const *arguments,
                                     Py_ssize_t count)
{
    Py_ssize_t amount;
    if (!SC_IMPL_RARELY(count != 0))
        return try_add_under_lock(counter, 1);
    return count == 1 && is_small_int(arguments[0], &amount) && amount >= 0 &&
           try_add_under_lock(counter, (uint32_t)amount);
}

static PyObject *counter_inc(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                             PyObject *keywords)
{
    sc_counter *counter = guarded_by_gil(self);
    if (counter != NULL && keywords == NULL && try_inc_under_gil(counter, arguments, count))
        Py_RETURN_NONE;
    if (SC_IMPL_RARELY((counter = plain_target(self, count, keywords)) == NULL))
        return counter_inc_by(self, arguments, count, keywords);
    sc_counter_inc(counter);
    Py_RETURN_NONE;
}

static PyObject *local_counter_inc(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                                   PyObject *keywords)
{
    sc_local_counter *counter = plain_target(self, count, keywords);
    if (SC_IMPL_RARELY(counter == NULL))
        return local_counter_inc_by(self, arguments, count, keywords);
    sc_local_counter_inc(counter);
    Py_RETURN_NONE;
}

/* Reading */

static PyObject *counter_value(PyObject *self, void *unused)
{
    const sc_counter *counter = ACQUIRE(&((Handle *)self)->target);
    if (SC_IMPL_RARELY(counter == NULL) && (counter = handle_target(self)) == NULL)
        return NULL;
    return counts_in_integers(&counter->scheme) ? count_object(sc_impl_whole_count(counter))
                                                : PyFloat_FromDouble(sc_counter_value(counter));
}

static PyObject *counter_read(PyObject *self, PyObject *unused)
{
    const sc_counter *counter = handle_target(self);
    if (counter == NULL)
        return NULL;
    sc_reading reading = sc_counter_read(counter);
    return reading_object(&reading);
}

static PyObject *local_counter_value(PyObject *self, void *unused)
{
    const sc_local_counter *counter = handle_target(self);
    if (counter == NULL)
        return NULL;
    sc_reading reading = sc_local_counter_read(counter);
    return value_object(&reading);
}

static PyObject *local_counter_read(PyObject *self, PyObject *unused)
{
    const sc_local_counter *counter = handle_target(self);
    if (counter == NULL)
        return NULL;
    sc_reading reading = sc_local_counter_read(counter);
    return reading_object(&reading);
}

/* The types */

static PyMethodDef counter_methods[] = {
    KEYWORD_METHOD("inc", counter_inc, DOC_CounterBase_inc),
    {"read", counter_read, METH_NOARGS, DOC_CounterBase_read},
    {"_rely_on_gil", counter_rely_on_gil, METH_NOARGS, NULL},
    {"_stop_relying_on_gil", counter_stop_relying_on_gil, METH_NOARGS, NULL},
    {0}};

static PyMethodDef local_counter_methods[] = {
    KEYWORD_METHOD("inc", local_counter_inc, DOC_LocalCounterBase_inc),
    {"read", local_counter_read, METH_NOARGS, DOC_LocalCounterBase_read},
    {0}};

static PyGetSetDef counter_properties[] = {
    {.name = "value", .get = counter_value, .doc = DOC_CounterBase_value}, {0}};

static PyGetSetDef local_counter_properties[] = {
    {.name = "value", .get = local_counter_value, .doc = DOC_LocalCounterBase_value}, {0}};

/* Each is a little larger than its base, so that Python refuses a class that is both, or an
 * assignment to __class__ that would turn one into the other. */
PyTypeObject counter_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.CounterBase",
    .tp_basicsize = sizeof(CounterHandle),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &handle_type,
    .tp_methods = counter_methods,
    .tp_getset = counter_properties,
};

PyTypeObject local_counter_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.LocalCounterBase",
    .tp_basicsize = sizeof(Handle) + sizeof(void *),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &handle_type,
    .tp_methods = local_counter_methods,
    .tp_getset = local_counter_properties,
};

int add_counters(PyObject *module)
{
    static PyMethodDef functions[] = {{"use_for_readings", use_for_readings, METH_O, NULL}, {0}};
    if (PyModule_AddType(module, &counter_type) < 0 ||
        PyModule_AddType(module, &local_counter_type) < 0)
        return -1;
    return PyModule_AddFunctions(module, functions);
}
