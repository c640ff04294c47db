/*
 * A scrape must do no Python work for each series. So a group's rows stay in the core's snapshot,
 * and the few questions that a scrape asks about all of them are answered here.
 */
#include "rows.h"

#include "family/family.h"
#include "pool/name.h"
#include "pool/text.h"
#include "samples.h"

static SeriesRows *rows_new(PyObject *owner, const struct snapshot_group *group,
                            const struct snapshot_row *rows, size_t count)
{
    SeriesRows *self = PyObject_New(SeriesRows, &series_rows_type);
    if (self != NULL) {
        self->owner = Py_NewRef(owner);
        self->group = group;
        self->rows = rows;
        self->count = count;
        self->copied = NULL;
    }
    return self;
}

static void rows_dealloc(SeriesRows *self)
{
    Py_DECREF(self->owner);
    PyMem_Free(self->copied);
    PyObject_Free(self);
}

static PyObject *groups_of(const sc_snapshot *snapshot, PyObject *owner)
{
    PyObject *list = PyList_New(0);
    size_t first_row = 0;
    for (size_t at = 0; list != NULL && at < snapshot->group_count; at++) {
        const struct snapshot_group *group = &snapshot->groups[at];
        SeriesRows *rows = rows_new(owner, group, snapshot->rows + first_row, group->row_count);
        PyObject *fields = rows ? group_of(group, (PyObject *)rows) : NULL;
        first_row += group->row_count;
        if (fields == NULL || PyList_Append(list, fields) < 0)
            Py_CLEAR(list);
        Py_XDECREF(fields);
        Py_XDECREF(rows);
    }
    return list;
}

PyObject *unpack_groups(PyObject *module, PyObject *arguments)
{
    PyObject *address, *owner;
    const sc_snapshot *snapshot =
        PyArg_ParseTuple(arguments, "OO", &address, &owner) ? snapshot_at(address) : NULL;
    if (snapshot == NULL)
        return NULL;
    return groups_of(snapshot, owner);
}

static void free_snapshot(PyObject *capsule)
{
    sc_snapshot_free(PyCapsule_GetPointer(capsule, NULL));
    Py_DECREF(PyCapsule_GetContext(capsule));
}

/* Returns NULL with an exception set, unless `family` is a family that has been bound. */
static sc_family *entry_of(PyObject *family)
{
    if (PyObject_TypeCheck(family, &family_type))
        return handle_target(family);
    PyErr_SetString(PyExc_TypeError, "give a family");
    return NULL;
}

PyObject *has_siblings(PyObject *module, PyObject *family)
{
    sc_family *entry = entry_of(family);
    return entry != NULL ? PyBool_FromLong(sc_impl_entry_has_siblings(entry)) : NULL;
}

PyObject *read_small_family(PyObject *module, PyObject *family)
{
    sc_family *entry = entry_of(family);
    if (entry == NULL)
        return NULL;
    sc_snapshot *snapshot;
    sc_snapshot_options options = {.only_if_small = true};
    if (sc_impl_entry_snapshot(entry, &options, &snapshot) != SC_OK)
        Py_RETURN_NONE;
    PyObject *owner = PyCapsule_New(snapshot, NULL, free_snapshot);
    if (owner == NULL) {
        sc_snapshot_free(snapshot);
        return NULL;
    }
    PyCapsule_SetContext(owner, Py_NewRef(((Handle *)family)->owner)); /* keeps the pool mapped */
    PyObject *groups = groups_of(snapshot, owner);
    Py_DECREF(owner);
    return groups;
}

/* As a sequence of tuples */

static Py_ssize_t rows_length(SeriesRows *self)
{
    return (Py_ssize_t)self->count;
}

static PyObject *rows_item(SeriesRows *self, Py_ssize_t at)
{
    if ((size_t)at >= self->count)
        return PyErr_Format(PyExc_IndexError, "there is no such row");
    PyObject *list = rows_of(self->group, &self->rows[at], 1);
    PyObject *row = list ? Py_NewRef(PyList_GET_ITEM(list, 0)) : NULL;
    Py_XDECREF(list);
    return row;
}

/* Making all the tuples at once lets their readings share a histogram's bounds. */
static PyObject *rows_iter(SeriesRows *self)
{
    PyObject *list = rows_of(self->group, self->rows, self->count);
    PyObject *iterator = list ? PyObject_GetIter(list) : NULL;
    Py_XDECREF(list);
    return iterator;
}

/* Questions */

static PyObject *has_one_share(SeriesRows *self, PyObject *unused)
{
    for (size_t at = 1; at < self->count; at++)
        if (self->rows[at].share != NULL && strcmp(self->rows[at].share, self->rows[0].share) != 0)
            Py_RETURN_FALSE;
    Py_RETURN_TRUE;
}

static PyObject *has_empty_value(SeriesRows *self, PyObject *argument)
{
    size_t position = PyLong_AsSize_t(argument);
    if (position == (size_t)-1 && PyErr_Occurred())
        return NULL;
    for (size_t at = 0; at < self->count; at++) {
        sc_text list = self->rows[at].values, value;
        for (size_t passed = 0; passed <= position && take_first(&list, &value); passed++)
            if (passed == position && value.size == 0)
                Py_RETURN_TRUE;
    }
    Py_RETURN_FALSE;
}

/* Selections */

/* Returns no rows, with space for `capacity` to be copied in. */
static SeriesRows *empty_copy(SeriesRows *self, size_t capacity)
{
    SeriesRows *copy = rows_new(self->owner, self->group, NULL, 0);
    if (copy != NULL && !(copy->rows = copy->copied = PyMem_New(struct snapshot_row, capacity))) {
        Py_CLEAR(copy);
        PyErr_NoMemory();
    }
    return copy;
}

static bool is_estimate(const sc_reading *reading)
{
    return !reading->exact;
}

static bool is_saturated(const sc_reading *reading)
{
    return reading->saturated;
}

static inline PyObject *counters_where(SeriesRows *self, bool (*is_wanted)(const sc_reading *))
{
    size_t candidates = holds_counters(self) ? self->count : 0, wanted = 0;
    for (size_t at = 0; at < candidates; at++)
        wanted += self->rows[at].reading != NULL && is_wanted(self->rows[at].reading);
    SeriesRows *copy = empty_copy(self, wanted);
    for (size_t at = 0; copy != NULL && copy->count < wanted; at++)
        if (is_wanted(self->rows[at].reading))
            copy->copied[copy->count++] = self->rows[at];
    return (PyObject *)copy;
}

static PyObject *estimates(SeriesRows *self, PyObject *unused)
{
    return counters_where(self, is_estimate);
}

static PyObject *saturated(SeriesRows *self, PyObject *unused)
{
    return counters_where(self, is_saturated);
}

/* A snapshot lists a group's series in the order of their lines. */
static size_t first_row_from(const SeriesRows *self, size_t line)
{
    size_t first = 0, stop = self->count;
    while (first < stop) {
        size_t middle = first + (stop - first) / 2;
        if (self->rows[middle].line < line)
            first = middle + 1;
        else
            stop = middle;
    }
    return first;
}

static PyObject *starting_with(SeriesRows *self, PyObject *lines)
{
    if (!PyTuple_Check(lines))
        return PyErr_Format(PyExc_TypeError, "%R is not a tuple", lines);
    bool *is_taken = PyMem_Calloc(self->count, sizeof *is_taken);
    if (is_taken == NULL)
        return PyErr_NoMemory();
    SeriesRows *copy = empty_copy(self, self->count);
    for (Py_ssize_t rank = 0; copy != NULL && rank < PyTuple_GET_SIZE(lines); rank++) {
        size_t line = PyLong_AsSize_t(PyTuple_GET_ITEM(lines, rank));
        if (line == (size_t)-1 && PyErr_Occurred())
            Py_CLEAR(copy);
        for (size_t at = first_row_from(self, line);
             copy != NULL && at < self->count && self->rows[at].line == line && !is_taken[at];
             is_taken[at++] = true)
            copy->copied[copy->count++] = self->rows[at];
    }
    for (size_t at = 0; copy != NULL && at < self->count; at++)
        if (!is_taken[at])
            copy->copied[copy->count++] = self->rows[at];
    PyMem_Free(is_taken);
    return (PyObject *)copy;
}

static PyMethodDef methods[] = {
    {"has_one_share", (PyCFunction)has_one_share, METH_NOARGS, DOC_SeriesRows_has_one_share},
    {"has_empty_value", (PyCFunction)has_empty_value, METH_O, DOC_SeriesRows_has_empty_value},
    {"estimates", (PyCFunction)estimates, METH_NOARGS, DOC_SeriesRows_estimates},
    {"saturated", (PyCFunction)saturated, METH_NOARGS, DOC_SeriesRows_saturated},
    {"starting_with", (PyCFunction)starting_with, METH_O, DOC_SeriesRows_starting_with},
    {0}};

PyTypeObject series_rows_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.SeriesRows",
    .tp_basicsize = sizeof(SeriesRows),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION,
    .tp_dealloc = (destructor)rows_dealloc,
    .tp_as_sequence =
        &(PySequenceMethods){.sq_length = (lenfunc)rows_length, .sq_item = (ssizeargfunc)rows_item},
    .tp_iter = (getiterfunc)rows_iter,
    .tp_methods = methods,
};
