/* Makes a Reading without running Python code, by filling in the slots of its class. */
#include "readings.h"

#include <structmember.h>

enum { VALUE, STDDEV, EXACT, SATURATED, GAP, ORIGIN, FIELDS };

static PyTypeObject *reading_class;
static Py_ssize_t offsets[FIELDS];

Py_ssize_t offset_of_slot(PyTypeObject *type, const char *name)
{
    for (PyMemberDef *member = type->tp_members; member != NULL && member->name; member++)
        if (member->type == T_OBJECT_EX && strcmp(member->name, name) == 0)
            return member->offset;
    PyErr_Format(PyExc_TypeError, "%R has no slot '%s'", type, name);
    return -1;
}

PyObject *use_for_readings(PyObject *module, PyObject *class)
{
    static const char *const names[FIELDS] = {"value",     "stddev", "exact",
                                              "saturated", "_gap",   "_origin"};
    PyTypeObject *type = (PyTypeObject *)class;
    if (!PyType_Check(class) || type->tp_base->tp_basicsize != sizeof(PyObject))
        return PyErr_Format(PyExc_TypeError, "%R is not a class of plain slots", class);
    Py_ssize_t found[FIELDS];
    for (int field = 0; field < FIELDS; field++)
        if ((found[field] = offset_of_slot(type, names[field])) < 0)
            return NULL;
    /* Other threads may be using the first class that was registered, so it stays. If its module is
     * reloaded, this decorator returns the first class again. */
    if (reading_class == NULL) {
        memcpy(offsets, found, sizeof offsets);
        reading_class = (PyTypeObject *)Py_NewRef(class);
    }
    return Py_NewRef(reading_class);
}

PyObject *reading_object_with_origin(const sc_reading *reading, PyObject *origin)
{
    if (reading_class == NULL)
        return PyErr_Format(PyExc_ImportError, "scalable_counters is not fully imported");
    PyObject *self = reading_class->tp_alloc(reading_class, 0);
    if (self == NULL)
        return NULL;
    /* A reading holds only numbers, so it can be in no cycle. Untracking it saves the garbage
     * collector from visiting every reading of a large snapshot, again and again. */
    if (PyType_IS_GC(reading_class))
        PyObject_GC_UnTrack(self);
    PyObject *fields[FIELDS] = {[VALUE] = value_object(reading),
                                [STDDEV] = PyFloat_FromDouble(reading->stddev),
                                [EXACT] = Py_NewRef(reading->exact ? Py_True : Py_False),
                                [SATURATED] = Py_NewRef(reading->saturated ? Py_True : Py_False),
                                [GAP] = PyFloat_FromDouble(reading->gap),
                                [ORIGIN] = Py_NewRef(origin)};
    for (int field = 0; field < FIELDS; field++)
        *(PyObject **)((char *)self + offsets[field]) = fields[field];
    if (fields[VALUE] == NULL || fields[STDDEV] == NULL || fields[GAP] == NULL)
        Py_CLEAR(self);
    return self;
}
