/* A snapshot as Python objects. Field by field through cffi, this would be most of a scrape's
 * time. */
#include "samples.h"
#include "counter/readings.h"
#include "gauge/readings.h"
#include "histogram/readings.h"
#include "pool/snapshot.h"
#include "pool/text.h"

static PyObject *decoded(sc_text text)
{
    return PyUnicode_DecodeUTF8(text.bytes, (Py_ssize_t)text.size, "surrogatepass");
}

/* The `count` texts of a list, and then `last` unless it is empty. */
static PyObject *texts_of(sc_text list, uint32_t count, sc_text last)
{
    PyObject *texts = PyTuple_New(count + (last.size > 0));
    for (uint32_t at = 0; texts != NULL && at < PyTuple_GET_SIZE(texts); at++) {
        sc_text text = last;
        if (at < count)
            take_first(&list, &text);
        PyObject *item = decoded(text);
        PyTuple_SET_ITEM(texts, at, item);
        if (item == NULL)
            Py_CLEAR(texts);
    }
    return texts;
}

static PyObject *reading_of(uint32_t kind, const void *reading, PyObject **shared)
{
    if (reading == NULL)
        Py_RETURN_NONE;
    if (kind == SC_ENTRY_GAUGE)
        return gauge_reading_object(reading, shared);
    return kind == SC_ENTRY_HISTOGRAM ? histogram_reading_object(reading, shared)
                                      : counter_reading_object(reading, shared);
}

/* (values, reading, line, generation) */
static PyObject *row_of(const sc_definition *definition, const struct snapshot_row *row,
                        PyObject **shared)
{
    PyObject *values =
        texts_of(row->values, definition->arity, sc_text_of(row->share ? row->share : ""));
    PyObject *reading = values ? reading_of(definition->kind, row->reading, shared) : NULL;
    PyObject *line = reading ? PyLong_FromUnsignedLong(row->line) : NULL;
    PyObject *generation = line ? PyLong_FromUnsignedLongLong(row->generation) : NULL;
    PyObject *tuple = generation ? PyTuple_Pack(4, values, reading, line, generation) : NULL;
    /* They can be in no cycle, and the collector would walk a large scrape's many times. */
    if (tuple != NULL) {
        PyObject_GC_UnTrack(values);
        PyObject_GC_UnTrack(tuple);
    }
    Py_XDECREF(values);
    Py_XDECREF(reading);
    Py_XDECREF(line);
    Py_XDECREF(generation);
    return tuple;
}

static PyObject *rows_of(const struct snapshot_group *group, const struct snapshot_row *rows)
{
    PyObject *list = PyList_New(0), *shared = NULL;
    for (size_t at = 0; list != NULL && at < group->row_count; at++) {
        PyObject *row = row_of(&group->definition, &rows[at], &shared);
        if (row == NULL || PyList_Append(list, row) < 0)
            Py_CLEAR(list);
        Py_XDECREF(row);
    }
    Py_XDECREF(shared);
    return list;
}

/* The fields of a Group. */
static PyObject *group_of(const struct snapshot_group *group, const struct snapshot_row *rows)
{
    const sc_definition *definition = &group->definition;
    const char *kind = definition->kind == SC_ENTRY_GAUGE       ? "gauge"
                       : definition->kind == SC_ENTRY_HISTOGRAM ? "histogram"
                                                                : "counter";
    PyObject *name = decoded(definition->name);
    PyObject *help = name ? decoded(definition->help) : NULL;
    PyObject *client_type = help ? decoded(definition->client_type) : NULL;
    PyObject *names =
        client_type ? texts_of(definition->detail, definition->arity, group->share_label) : NULL;
    return Py_BuildValue("NNsNNz#y#y#IN", name, help, kind, client_type, names,
                         group->share_label.size > 0 ? group->share_label.bytes : NULL,
                         (Py_ssize_t)group->share_label.size, (const char *)&definition->scheme,
                         (Py_ssize_t)sizeof definition->scheme,
                         definition->parameters.size > 0 ? definition->parameters.bytes : "",
                         (Py_ssize_t)definition->parameters.size, group->line,
                         names ? rows_of(group, rows) : NULL);
}

PyObject *unpack_groups(PyObject *module, PyObject *address)
{
    const sc_snapshot *snapshot = PyLong_AsVoidPtr(address);
    if (snapshot == NULL)
        return PyErr_Format(PyExc_TypeError, "%R is not a snapshot's address", address);
    PyObject *list = PyList_New(0);
    size_t first_row = 0;
    for (size_t at = 0; list != NULL && at < snapshot->group_count; at++) {
        PyObject *group = group_of(&snapshot->groups[at], snapshot->rows + first_row);
        first_row += snapshot->groups[at].row_count;
        if (group == NULL || PyList_Append(list, group) < 0)
            Py_CLEAR(list);
        Py_XDECREF(group);
    }
    return list;
}
