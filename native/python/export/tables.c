#include "tables.h"
#include "snapshot/rows.h"

enum {
    OF_A_GAUGE = 1 << SC_SOURCE_VALUE | 1 << SC_SOURCE_ONE | 1 << SC_SOURCE_CREATED,
    OF_A_COUNTER = OF_A_GAUGE | 1 << SC_SOURCE_STDDEV,
    OF_A_HISTOGRAM = 1 << SC_SOURCE_CREATED | 1 << SC_SOURCE_BUCKET | 1 << SC_SOURCE_COUNT |
        1 << SC_SOURCE_SUM,
};

/* Returns zeroed memory, or NULL with an exception set. */
static void *arena_allocate(PyObject *arena, Py_ssize_t count, size_t size)
{
    PyObject *block = PyBytes_FromStringAndSize(NULL, count * (Py_ssize_t)size);
    int result = block ? PyList_Append(arena, block) : -1;
    Py_XDECREF(block);
    return result < 0 ? NULL : memset(PyBytes_AS_STRING(block), 0, (size_t)count * size);
}

const void *aligned_copy(PyObject *arena, sc_text text)
{
    void *copy = arena_allocate(arena, (Py_ssize_t)text.size, 1);
    return copy ? memcpy(copy, text.bytes, text.size) : NULL;
}

static bool is_tuple(PyObject *object)
{
    if (!PyTuple_Check(object))
        PyErr_Format(PyExc_TypeError, "%R is not a tuple", object);
    return PyTuple_Check(object);
}

void *read_array(PyObject *arena, PyObject *tuples, size_t item_size, item_reader read,
                 void *context, size_t *count)
{
    char *items =
        is_tuple(tuples) ? arena_allocate(arena, PyTuple_GET_SIZE(tuples), item_size) : NULL;
    for (*count = 0; items != NULL && *count < (size_t)PyTuple_GET_SIZE(tuples); ++*count) {
        PyObject *tuple = PyTuple_GET_ITEM(tuples, *count);
        if (!is_tuple(tuple) || !read(arena, tuple, items + *count * item_size, context))
            return NULL;
    }
    return items;
}

bool check_source(int source, unsigned sources)
{
    if (source >= 0 && source <= SC_SOURCE_SUM && sources >> source & 1)
        return true;
    PyErr_Format(PyExc_ValueError, "the rows have no number for source %d", source);
    return false;
}

/* Packed rows, which stand for series that Python has made or changed */

static const void *packed_histogram(PyObject *arena, PyObject *tuple)
{
    sc_histogram_reading *reading = arena_allocate(arena, 1, sizeof *reading);
    sc_text bounds, counts;
    int exponential;
    if (reading == NULL ||
        !PyArg_ParseTuple(tuple, "y#y#dpii", TEXT_ARGUMENT(bounds), TEXT_ARGUMENT(counts),
                          &reading->sum, &exponential, &reading->scale, &reading->first))
        return NULL;
    if (bounds.size != counts.size || bounds.size < sizeof(double))
        return PyErr_Format(PyExc_ValueError, "each bound needs one count");
    if (!(reading->bounds = aligned_copy(arena, bounds)) ||
        !(reading->counts = aligned_copy(arena, counts)))
        return NULL;
    reading->size = bounds.size / sizeof(double);
    reading->exponential = exponential;
    for (size_t at = 0; at < reading->size; at++)
        reading->count += reading->counts[at];
    return reading;
}

static const void *packed_value(PyObject *arena, PyObject *number)
{
    double value = PyFloat_AsDouble(number);
    if (value == -1 && PyErr_Occurred())
        return NULL;
    return aligned_copy(arena, (sc_text){(const char *)&value, sizeof value});
}

static bool read_packed_row(PyObject *arena, PyObject *tuple, void *item, void *sources)
{
    struct snapshot_row *row = item;
    PyObject *reading;
    if (!PyArg_ParseTuple(tuple, "y#O", TEXT_ARGUMENT(row->values), &reading))
        return false;
    bool is_histogram = PyTuple_Check(reading);
    *(unsigned *)sources &= is_histogram ? OF_A_HISTOGRAM : OF_A_GAUGE;
    row->reading = is_histogram ? packed_histogram(arena, reading) : packed_value(arena, reading);
    return row->reading != NULL;
}

/* Tables */

static unsigned sources_of(const SeriesRows *rows)
{
    uint32_t kind = rows->group->definition.kind;
    if (rows->count > 0 && rows->rows[0].reading == NULL)
        return 0;
    return holds_counters(rows)         ? OF_A_COUNTER
           : kind == SC_ENTRY_GAUGE     ? OF_A_GAUGE
           : kind == SC_ENTRY_HISTOGRAM ? OF_A_HISTOGRAM
                                        : 0;
}

static bool read_label(PyObject *arena, PyObject *tuple, void *item, void *table)
{
    struct page_label *label = item;
    if (!PyArg_ParseTuple(tuple, "Iy#", &label->position, TEXT_ARGUMENT(label->before)))
        return false;
    if (label->position > ((struct page_table *)table)->arity)
        PyErr_Format(PyExc_ValueError, "the rows have no label at %u", label->position);
    return !PyErr_Occurred();
}

bool read_table(PyObject *arena, PyObject *rows, PyObject *labels, struct page_table *table,
                unsigned *sources)
{
    if (!is_tuple(labels))
        return false;
    if (Py_IS_TYPE(rows, &series_rows_type)) {
        const SeriesRows *found = (SeriesRows *)rows;
        *table = (struct page_table){.rows = found->rows,
                                     .row_count = found->count,
                                     .arity = found->group->definition.arity};
        *sources = sources_of(found);
    } else {
        *sources = ~0u;
        table->arity = (uint32_t)PyTuple_GET_SIZE(labels);
        table->is_encodable = true;
        table->rows = read_array(arena, rows, sizeof *table->rows, read_packed_row, sources,
                                 &table->row_count);
        if (table->rows == NULL)
            return false;
    }
    table->labels =
        read_array(arena, labels, sizeof *table->labels, read_label, table, &table->label_count);
    return table->labels != NULL;
}
