/* Each function writes a whole page, so that a scrape gives up the GIL once for all its metrics. */
#include "pages.h"
#include "export/protobuf_page.h"
#include "export/text_page.h"
#include "page_bytes.h"
#include "tables.h"

/* Text */

static bool read_line(PyObject *arena, PyObject *tuple, void *item, void *context)
{
    struct text_line *line = item;
    unsigned sources = *(unsigned *)context;
    int source, needs_valid_sum;
    if (!PyArg_ParseTuple(tuple, "y#y#y#iIp", TEXT_ARGUMENT(line->head),
                          TEXT_ARGUMENT(line->middle), TEXT_ARGUMENT(line->tail), &source,
                          &line->bucket, &needs_valid_sum))
        return false;
    line->source = (sc_sample_source)source;
    line->needs_valid_sum = needs_valid_sum;
    return check_source(source, sources) &&
           (!needs_valid_sum || check_source(SC_SOURCE_SUM, sources));
}

static bool read_exemplar(PyObject *arena, PyObject *tuple, void *item, void *context)
{
    struct text_exemplar *exemplar = item;
    return PyArg_ParseTuple(tuple, "IIy#", &exemplar->series, &exemplar->bucket,
                            TEXT_ARGUMENT(exemplar->text));
}

static bool read_section(PyObject *arena, PyObject *tuple, void *item, void *long_exponents)
{
    struct text_section *section = item;
    PyObject *rows, *labels, *lines, *exemplars;
    unsigned sources;
    section->long_exponents = *(int *)long_exponents;
    return PyArg_ParseTuple(tuple, "y#OOnOO", TEXT_ARGUMENT(section->heading), &rows, &labels,
                            (Py_ssize_t *)&section->first_run, &lines, &exemplars) &&
           read_table(arena, rows, labels, &section->table, &sources) &&
           (section->lines = read_array(arena, lines, sizeof *section->lines, read_line, &sources,
                                        &section->line_count)) &&
           (section->exemplars = read_array(arena, exemplars, sizeof *section->exemplars,
                                            read_exemplar, NULL, &section->exemplar_count));
}

static PyObject *text_page_of(const struct text_section *sections, size_t count)
{
    struct page_bytes page;
    size_t space = 0, done = 0;
    for (size_t at = 0; at < count; at++)
        space += sc_impl_text_section_space(&sections[at]);
    if (!page_bytes_begin(&page, space))
        return NULL;
    while (done < count && sc_impl_text_section_write(&sections[done], &page.buffer))
        done++;
    return page_bytes_finish(&page, done == count);
}

static PyObject *write_text(PyObject *module, PyObject *arguments)
{
    PyObject *tuples, *arena;
    int long_exponents;
    if (!PyArg_ParseTuple(arguments, "Op", &tuples, &long_exponents) || !(arena = PyList_New(0)))
        return NULL;
    size_t count;
    const struct text_section *sections =
        read_array(arena, tuples, sizeof *sections, read_section, &long_exponents, &count);
    PyObject *page = sections ? text_page_of(sections, count) : NULL;
    Py_DECREF(arena);
    return page;
}

/* Protobuf */

static bool read_protobuf_table(PyObject *arena, PyObject *tuple, void *item, void *context)
{
    const struct protobuf_family *family = context;
    struct protobuf_table *table = item;
    PyObject *rows, *labels;
    sc_text buckets;
    unsigned sources;
    if (!PyArg_ParseTuple(tuple, "OOy#", &rows, &labels, TEXT_ARGUMENT(buckets)) ||
        !read_table(arena, rows, labels, &table->table, &sources) ||
        !check_source(family->source, sources))
        return false;
    table->bucket_count = buckets.size / sizeof *table->buckets;
    return (table->buckets = aligned_copy(arena, buckets)) != NULL;
}

static bool read_family(PyObject *arena, PyObject *tuple, void *item, void *context)
{
    struct protobuf_family *family = item;
    PyObject *tables;
    int type, source, is_native;
    if (!PyArg_ParseTuple(tuple, "y#y#iipO", TEXT_ARGUMENT(family->name),
                          TEXT_ARGUMENT(family->help), &type, &source, &is_native, &tables))
        return false;
    bool is_scalar = type == SC_PROTOBUF_COUNTER || type == SC_PROTOBUF_GAUGE;
    bool is_distribution = type == SC_PROTOBUF_SUMMARY || type == SC_PROTOBUF_HISTOGRAM;
    if (!(source == SC_SOURCE_COUNT ? is_distribution
                                    : is_scalar && source < SC_SOURCE_BUCKET && !is_native)) {
        PyErr_Format(PyExc_ValueError, "type %d does not go with source %d", type, source);
        return false;
    }
    family->type = (sc_protobuf_type)type;
    family->source = (sc_sample_source)source;
    family->is_native = is_native;
    family->tables = read_array(arena, tables, sizeof *family->tables, read_protobuf_table, family,
                                &family->table_count);
    return family->tables != NULL;
}

static PyObject *protobuf_page_of(const struct protobuf_family *families, size_t count)
{
    struct page_bytes page;
    size_t space = 0, done = 0;
    for (size_t at = 0; at < count; at++)
        space += sc_impl_protobuf_family_space(&families[at]);
    if (!page_bytes_begin(&page, space))
        return NULL;
    while (done < count && sc_impl_protobuf_family_write(&families[done], &page.buffer))
        done++;
    return page_bytes_finish(&page, done == count);
}

static PyObject *write_protobuf(PyObject *module, PyObject *tuples)
{
    PyObject *arena = PyList_New(0);
    size_t count;
    const struct protobuf_family *families =
        arena ? read_array(arena, tuples, sizeof *families, read_family, NULL, &count) : NULL;
    PyObject *page = families ? protobuf_page_of(families, count) : NULL;
    Py_XDECREF(arena);
    return page;
}

int add_pages(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"write_text", write_text, METH_VARARGS, DOC_write_text},
        {"write_protobuf", write_protobuf, METH_O, DOC_write_protobuf},
        {0}};
    return PyModule_AddFunctions(module, functions);
}
