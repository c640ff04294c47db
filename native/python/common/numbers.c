#include "numbers.h"

static bool is_non_numeric_array(PyObject *array)
{
    PyObject *dtype = PyObject_GetAttrString(array, "dtype");
    PyObject *kind = dtype != NULL ? PyObject_GetAttrString(dtype, "kind") : NULL;
    const char *letter = kind != NULL ? PyUnicode_AsUTF8(kind) : NULL;
    bool other = letter != NULL && strchr("biufO", *letter) == NULL;
    PyErr_Clear();
    Py_XDECREF(kind);
    Py_XDECREF(dtype);
    return other;
}

/* Whether the object has __float__ without being a real number. NumPy gives that method to its
 * strings, dates and complex numbers, and to arrays of them. */
static bool has_misleading_float(PyObject *object)
{
    static const char *const names[] = {"numpy.complex64", "numpy.clongdouble", "numpy.datetime64",
                                        "numpy.timedelta64", "numpy.void"};
    const char *name = Py_TYPE(object)->tp_name;
    for (size_t index = 0; name[0] == 'n' && index < Py_ARRAY_LENGTH(names); index++)
        if (strcmp(name, names[index]) == 0)
            return true;
    if (name[0] == 'n' && strcmp(name, "numpy.ndarray") == 0)
        return is_non_numeric_array(object);
    return PyUnicode_Check(object) || PyBytes_Check(object) || PyComplex_Check(object);
}

bool is_real_number(PyObject *object)
{
    PyNumberMethods *methods = Py_TYPE(object)->tp_as_number;
    return methods != NULL && (methods->nb_float != NULL || methods->nb_index != NULL) &&
           !has_misleading_float(object);
}

int parse_other_real(PyObject *object, const char *name, double *number)
{
    if (!PyFloat_Check(object) && !PyLong_Check(object) && !is_real_number(object)) {
        PyErr_Format(PyExc_TypeError, "%s must be a real number, got %.100s", name,
                     Py_TYPE(object)->tp_name);
        return -1;
    }
    *number = PyLong_CheckExact(object) ? PyLong_AsDouble(object) : PyFloat_AsDouble(object);
    if (*number != -1 || !PyErr_Occurred())
        return 0;
    if (!PyErr_ExceptionMatches(PyExc_OverflowError))
        return -1;
    PyErr_Clear();
    PyObject *zero = PyLong_FromLong(0);
    int negative = PyObject_RichCompareBool(object, zero, Py_LT);
    Py_DECREF(zero);
    *number = negative ? -INFINITY : INFINITY;
    return negative < 0 ? -1 : 0;
}
