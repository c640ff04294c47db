/*
 * Turns the core's snapshots into Python objects: samples for users, and groups for exporters.
 * Doing this field by field through cffi would take most of a scrape's time.
 *
 * Each reading of a counter or a histogram gets an origin, the tuple (generation, reset total). Two
 * readings of a series count from the same zero just if their origins are equal, which is how
 * `Snapshot.since` notices a removal or a reset.
 */
#include "samples.h"
#include "counter/readings.h"
#include "gauge/readings.h"
#include "histogram/readings.h"
#include "instruments/counter/counter_reading.h"
#include "instruments/gauge/gauge.h"
#include "keys/readings.h"
#include "pool/snapshot.h"
#include "pool/text.h"

/* Raises the package's error for a damaged pool, in place of a UnicodeDecodeError. */
static void raise_overwritten(void)
{
    PyErr_Clear();
    PyObject *module = PyImport_ImportModule("scalable_counters._pool.text");
    PyObject *error = module ? PyObject_CallMethod(module, "overwritten", NULL) : NULL;
    if (error != NULL)
        PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_XDECREF(error);
    Py_XDECREF(module);
}

/* The snapshot has checked each text, but any process may have overwritten it since. */
static PyObject *decoded(sc_text text)
{
    PyObject *string = PyUnicode_DecodeUTF8(text.bytes, (Py_ssize_t)text.size, "surrogatepass");
    if (string == NULL && PyErr_ExceptionMatches(PyExc_UnicodeDecodeError))
        raise_overwritten();
    return string;
}

/* Returns a tuple of the `count` texts in `list`, followed by `last` unless that is empty. */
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

static PyObject *label_names_of(const struct snapshot_group *group)
{
    return texts_of(group->definition.detail, group->definition.arity, group->share_label);
}

/* Readings */

/* Makes the readings of one definition, and keeps the objects that they can share. */
struct reading_maker {
    const sc_definition *definition;
    PyObject *bounds;
    PyObject *origin; /* the last one made; series that began in one millisecond have the same */
    uint64_t generation;
    double reset_total;
};

static void release_maker(struct reading_maker *maker)
{
    Py_XDECREF(maker->bounds);
    Py_XDECREF(maker->origin);
}

/* Returns a borrowed reference. */
static PyObject *origin_of(struct reading_maker *maker, uint64_t generation, double reset_total)
{
    if (maker->origin == NULL || generation != maker->generation ||
        reset_total != maker->reset_total) {
        Py_XSETREF(maker->origin, Py_BuildValue("Kd", (unsigned long long)generation, reset_total));
        maker->generation = generation;
        maker->reset_total = reset_total;
    }
    return maker->origin;
}

static PyObject *reading_of(struct reading_maker *maker, const struct snapshot_row *row)
{
    if (row->reading == NULL)
        Py_RETURN_NONE;
    PyObject *origin;
    switch (maker->definition->kind) {
    case SC_ENTRY_GAUGE: {
        const sc_gauge_parameters *parameters = (const void *)maker->definition->parameters.bytes;
        /* Any process can overwrite the pool, so the byte may have changed since it was checked. */
        uint8_t combine = parameters->combine;
        return gauge_reading_object(*(const double *)row->reading,
                                    combine <= SC_COMBINE_EACH ? combine : SC_COMBINE_NONE);
    }
    case SC_ENTRY_KEYS:
        return key_reading_object(row->reading);
    case SC_ENTRY_HISTOGRAM:
        origin = origin_of(maker, row->generation, 0);
        return origin ? histogram_reading_object(row->reading, origin, &maker->bounds) : NULL;
    default: {
        const struct counter_sample *sample = row->reading;
        origin = origin_of(maker, row->generation, sample->reset_total);
        return origin ? reading_object_with_origin(&sample->reading, origin) : NULL;
    }
    }
}

/* Groups */

/* Returns the tuple (label values, reading, line, generation). */
static PyObject *row_of(struct reading_maker *maker, const struct snapshot_row *row)
{
    PyObject *values =
        texts_of(row->values, maker->definition->arity, sc_text_of(row->share ? row->share : ""));
    PyObject *reading = values ? reading_of(maker, row) : NULL;
    PyObject *line = reading ? PyLong_FromUnsignedLong(row->line) : NULL;
    PyObject *generation = line ? PyLong_FromUnsignedLongLong(row->generation) : NULL;
    PyObject *tuple = generation ? PyTuple_Pack(4, values, reading, line, generation) : NULL;
    /* These cannot be part of a cycle, so spare the garbage collector from walking them. */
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

PyObject *rows_of(const struct snapshot_group *group, const struct snapshot_row *rows, size_t count)
{
    PyObject *list = PyList_New(0);
    struct reading_maker maker = {.definition = &group->definition};
    for (size_t at = 0; list != NULL && at < count; at++) {
        PyObject *row = row_of(&maker, &rows[at]);
        if (row == NULL || PyList_Append(list, row) < 0)
            Py_CLEAR(list);
        Py_XDECREF(row);
    }
    release_maker(&maker);
    return list;
}

PyObject *group_of(const struct snapshot_group *group, PyObject *series)
{
    const sc_definition *definition = &group->definition;
    const char *kind = definition->kind == SC_ENTRY_GAUGE       ? "gauge"
                       : definition->kind == SC_ENTRY_HISTOGRAM ? "histogram"
                       : definition->kind == SC_ENTRY_KEYS      ? "keys"
                                                                : "counter";
    PyObject *name = decoded(definition->name);
    PyObject *help = name ? decoded(definition->help) : NULL;
    PyObject *client_type = help ? decoded(definition->client_type) : NULL;
    PyObject *names = client_type ? label_names_of(group) : NULL;
    return Py_BuildValue("NNsNNz#y#y#IO", name, help, kind, client_type, names,
                         group->share_label.size > 0 ? group->share_label.bytes : NULL,
                         (Py_ssize_t)group->share_label.size, (const char *)&definition->scheme,
                         (Py_ssize_t)sizeof definition->scheme,
                         definition->parameters.size > 0 ? definition->parameters.bytes : "",
                         (Py_ssize_t)definition->parameters.size, group->line, series);
}

const sc_snapshot *snapshot_at(PyObject *address)
{
    const sc_snapshot *snapshot = PyLong_AsVoidPtr(address);
    if (snapshot == NULL)
        PyErr_Format(PyExc_TypeError, "%R is not a snapshot's address", address);
    return snapshot;
}

/* Samples */

enum { NAME, LABELS, HELP, READING, SAMPLE_FIELDS };

static PyObject *labels_of(PyObject *names, const struct snapshot_row *row)
{
    PyObject *labels = PyDict_New();
    sc_text values = row->values;
    for (Py_ssize_t at = 0; labels != NULL && at < PyTuple_GET_SIZE(names); at++) {
        sc_text text;
        if (!take_first(&values, &text)) /* a share's label follows the series' own */
            text = sc_text_of(row->share ? row->share : "");
        PyObject *value = decoded(text);
        if (value == NULL || PyDict_SetItem(labels, PyTuple_GET_ITEM(names, at), value) < 0)
            Py_CLEAR(labels);
        Py_XDECREF(value);
    }
    return labels;
}

static PyObject *sample_of(PyTypeObject *class, PyObject *const fields[SAMPLE_FIELDS])
{
    PyObject *sample = class->tp_alloc(class, SAMPLE_FIELDS);
    if (sample == NULL)
        return NULL;
    /* Walking a large snapshot again and again would cost the garbage collector more than making it
     * does. The price is a leak if a program puts a sample inside its own labels. */
    PyObject_GC_UnTrack(sample);
#if PY_VERSION_HEX >= 0x030e0000
    ((PyTupleObject *)sample)->ob_hash = -1; /* not yet computed */
#endif
    for (int field = 0; field < SAMPLE_FIELDS; field++)
        PyTuple_SET_ITEM(sample, field, Py_NewRef(fields[field]));
    return sample;
}

static bool append_samples(PyObject *list, PyTypeObject *class, const struct snapshot_group *group,
                           const struct snapshot_row *rows)
{
    struct reading_maker maker = {.definition = &group->definition};
    PyObject *fields[SAMPLE_FIELDS] = {[NAME] = decoded(group->definition.name)};
    fields[HELP] = fields[NAME] ? decoded(group->definition.help) : NULL;
    PyObject *names = fields[HELP] ? label_names_of(group) : NULL;
    bool succeeded = names != NULL;
    for (size_t at = 0; succeeded && at < group->row_count; at++) {
        fields[LABELS] = labels_of(names, &rows[at]);
        fields[READING] = fields[LABELS] ? reading_of(&maker, &rows[at]) : NULL;
        PyObject *sample = fields[READING] ? sample_of(class, fields) : NULL;
        succeeded = sample != NULL && PyList_Append(list, sample) == 0;
        Py_XDECREF(sample);
        Py_XDECREF(fields[READING]);
        Py_XDECREF(fields[LABELS]);
    }
    Py_XDECREF(names);
    Py_XDECREF(fields[HELP]);
    Py_XDECREF(fields[NAME]);
    release_maker(&maker);
    return succeeded;
}

PyObject *unpack_samples(PyObject *module, PyObject *arguments)
{
    PyObject *address, *list;
    PyTypeObject *class;
    if (!PyArg_ParseTuple(arguments, "OO!O!", &address, &PyType_Type, &class, &PyList_Type, &list))
        return NULL;
    if (!PyType_IsSubtype(class, &PyTuple_Type))
        return PyErr_Format(PyExc_TypeError, "%R is not a class of tuples", class);
    const sc_snapshot *snapshot = snapshot_at(address);
    if (snapshot == NULL)
        return NULL;
    size_t first_row = 0;
    for (size_t at = 0; at < snapshot->group_count; at++) {
        if (!append_samples(list, class, &snapshot->groups[at], snapshot->rows + first_row))
            return NULL;
        first_row += snapshot->groups[at].row_count;
    }
    Py_RETURN_NONE;
}
