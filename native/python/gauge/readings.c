/* GaugeReading. It is written in C because a snapshot makes one for every series. */
#include "readings.h"
#include "instruments/gauge/gauge.h"

#include <structmember.h>

typedef struct {
    PyObject_HEAD
    double value;
    unsigned char combine; /* an sc_combine, which says how snapshots add this gauge up */
} GaugeReading;

static double value_of(PyObject *self)
{
    return ((GaugeReading *)self)->value;
}

PyObject *gauge_reading_object(double value, unsigned char combine)
{
    GaugeReading *self = PyObject_New(GaugeReading, &gauge_reading_type);
    if (self != NULL) {
        self->value = value;
        self->combine = combine;
    }
    return (PyObject *)self;
}

static PyObject *reading_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"value", "_combine", NULL};
    double value;
    unsigned char combine = SC_COMBINE_NONE;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "d|b:GaugeReading", names, &value,
                                     &combine))
        return NULL;
    if (combine > SC_COMBINE_EACH)
        return PyErr_Format(PyExc_ValueError, "%d is not a way to combine a gauge", combine);
    return gauge_reading_object(value, combine);
}

static PyObject *reading_repr(PyObject *self)
{
    PyObject *value = PyFloat_FromDouble(value_of(self));
    PyObject *text = value != NULL ? PyUnicode_FromFormat("GaugeReading(value=%R)", value) : NULL;
    Py_XDECREF(value);
    return text;
}

/* Returns the same bits for equal readings: every NaN is equal here, and so are 0.0 and -0.0. */
static uint64_t canonical_bits(PyObject *self)
{
    return bits_of(isnan(value_of(self)) ? NAN : value_of(self) + 0.0);
}

static PyObject *reading_compare(PyObject *self, PyObject *other, int operation)
{
    if (!Py_IS_TYPE(other, &gauge_reading_type) || (operation != Py_EQ && operation != Py_NE))
        Py_RETURN_NOTIMPLEMENTED;
    return PyBool_FromLong((canonical_bits(self) == canonical_bits(other)) == (operation == Py_EQ));
}

static Py_hash_t reading_hash(PyObject *self)
{
    return (Py_hash_t)(canonical_bits(self) % UINT64_C(0x1fffffffffffffff));
}

static PyObject *reading_reduce(PyObject *self, PyObject *unused)
{
    return Py_BuildValue("O(dB)", &gauge_reading_type, value_of(self),
                         ((GaugeReading *)self)->combine);
}

static PyObject *reading_as_int(PyObject *self)
{
    return PyLong_FromDouble(value_of(self));
}

static PyObject *reading_as_float(PyObject *self)
{
    return PyFloat_FromDouble(value_of(self));
}

static PyObject *reading_format(PyObject *self, PyObject *specification)
{
    if (PyUnicode_Check(specification) && PyUnicode_GET_LENGTH(specification) == 0)
        return PyObject_Str(self);
    PyObject *value = reading_as_float(self);
    PyObject *text = value != NULL ? PyObject_Format(value, specification) : NULL;
    Py_XDECREF(value);
    return text;
}

static PyNumberMethods number_methods = {.nb_int = reading_as_int, .nb_float = reading_as_float};

static PyMethodDef methods[] = {{"__reduce__", reading_reduce, METH_NOARGS, NULL},
                                {"__format__", reading_format, METH_O, NULL},
                                {0}};

static PyMemberDef members[] = {
    {"value", T_DOUBLE, offsetof(GaugeReading, value), READONLY, DOC_GaugeReading_value},
    {"_combine", T_UBYTE, offsetof(GaugeReading, combine), READONLY, NULL},
    {0}};

PyTypeObject gauge_reading_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.GaugeReading",
    .tp_doc = DOC_GaugeReading,
    .tp_basicsize = sizeof(GaugeReading),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = reading_new,
    .tp_repr = reading_repr,
    .tp_as_number = &number_methods,
    .tp_richcompare = reading_compare,
    .tp_hash = reading_hash,
    .tp_methods = methods,
    .tp_members = members,
};
