/* `inc` and reading, for Counter and LocalCounter. */
#include "parts.h"
#include "readings.h"

#define INC_DOC "inc($self, /, amount=1)\n--\n\nCounts `amount` events in constant time."

static int parse_amount(PyObject *const *arguments, Py_ssize_t count, PyObject *keywords,
                        uint64_t *amount)
{
    Py_ssize_t named = keywords != NULL ? PyTuple_GET_SIZE(keywords) : 0;
    if (count + named > 1) {
        PyErr_Format(PyExc_TypeError, "inc() takes at most 1 argument, got %zd", count + named);
        return -1;
    }
    if (named == 1 && PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(keywords, 0), "amount")) {
        PyErr_Format(PyExc_TypeError, "inc() got an unexpected keyword argument %R",
                     PyTuple_GET_ITEM(keywords, 0));
        return -1;
    }
    *amount = 1;
    if (count + named == 0)
        return 0;
    if (!PyIndex_Check(arguments[0])) {
        PyErr_Format(PyExc_TypeError, "amount must be an integer, got %.100s",
                     Py_TYPE(arguments[0])->tp_name);
        return -1;
    }
    PyObject *integer = PyNumber_Index(arguments[0]);
    if (integer == NULL)
        return -1;
    *amount = PyLong_AsUnsignedLong(integer);
    bool out_of_range = *amount == UINT64_MAX && PyErr_Occurred();
    if (out_of_range) {
        PyErr_Clear();
        PyObject *shown = PyObject_Repr(integer); /* fails past 4300 digits */
        PyErr_Clear();
        PyErr_Format(PyExc_ValueError, "amount must be between 0 and 2**64 - 1, got %.40V", shown,
                     "an integer too long to print");
        Py_XDECREF(shown);
    }
    Py_DECREF(integer);
    return out_of_range ? -1 : 0;
}

/* Out of line, so that a plain inc() needs no stack frame. */
__attribute__((noinline)) static PyObject *inc_by_amount(PyObject *self, PyObject *const *arguments,
                                                         Py_ssize_t count, PyObject *keywords,
                                                         bool local)
{
    void *target = __atomic_load_n(&((Handle *)self)->writable, __ATOMIC_ACQUIRE);
    uint64_t amount;
    if (target == NULL)
        return handle_refuse_write(self);
    if (parse_amount(arguments, count, keywords, &amount) < 0)
        return NULL;
    if (local)
        sc_local_counter_add(target, amount);
    else
        sc_counter_add(target, amount);
    Py_RETURN_NONE;
}

/* The target, if this is a plain inc() on a counter that can take it. */
static inline void *plain_target(PyObject *self, Py_ssize_t count, PyObject *keywords)
{
    handle_note_call(self);
    return count == 0 && keywords == NULL
               ? __atomic_load_n(&((Handle *)self)->writable, __ATOMIC_ACQUIRE)
               : NULL;
}

static PyObject *counter_inc(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                             PyObject *keywords)
{
    sc_counter *counter = plain_target(self, count, keywords);
    if (SC_IMPL_RARELY(counter == NULL))
        return inc_by_amount(self, arguments, count, keywords, false);
    sc_counter_inc(counter);
    Py_RETURN_NONE;
}

static PyObject *local_counter_inc(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                                   PyObject *keywords)
{
    sc_local_counter *counter = plain_target(self, count, keywords);
    if (SC_IMPL_RARELY(counter == NULL))
        return inc_by_amount(self, arguments, count, keywords, true);
    sc_local_counter_inc(counter);
    Py_RETURN_NONE;
}

static PyObject *counter_read(PyObject *self, PyObject *unused)
{
    const sc_counter *counter = handle_target(self);
    return counter != NULL ? fields_of_reading(sc_counter_read(counter)) : NULL;
}

static PyObject *local_counter_read(PyObject *self, PyObject *unused)
{
    const sc_local_counter *counter = handle_target(self);
    return counter != NULL ? fields_of_reading(sc_local_counter_read(counter)) : NULL;
}

static PyMethodDef counter_methods[] = {
    KEYWORD_METHOD("inc", counter_inc, INC_DOC), {"_read", counter_read, METH_NOARGS, NULL}, {0}};

static PyMethodDef local_counter_methods[] = {KEYWORD_METHOD("inc", local_counter_inc, INC_DOC),
                                              {"_read", local_counter_read, METH_NOARGS, NULL},
                                              {0}};

/* Each is a little larger than its base, so that Python refuses a class that is both, or an
 * assignment to __class__ that would turn one into the other. */
PyTypeObject counter_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.CounterBase",
    .tp_basicsize = sizeof(Handle) + sizeof(void *),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &handle_type,
    .tp_methods = counter_methods,
};

PyTypeObject local_counter_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.LocalCounterBase",
    .tp_basicsize = sizeof(Handle) + sizeof(void *),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &handle_type,
    .tp_methods = local_counter_methods,
};

int add_counters(PyObject *module)
{
    static PyMethodDef functions[] = {{"use_for_readings", use_for_readings, METH_O, NULL}, {0}};
    return PyModule_AddFunctions(module, functions);
}
