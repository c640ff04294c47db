#include "columns.h"
#include "common/numbers.h"

enum { MOST_COLUMNS = 16, GAP = 2 };

/* Checks that `row` is a tuple that starts with `columns` strings. */
static bool check_row(PyObject *row, Py_ssize_t columns)
{
    bool valid = PyTuple_Check(row) && columns <= PyTuple_GET_SIZE(row) && columns <= MOST_COLUMNS;
    for (Py_ssize_t at = 0; valid && at < columns; at++)
        valid = PyUnicode_Check(PyTuple_GET_ITEM(row, at));
    if (!valid)
        PyErr_SetString(PyExc_TypeError, "a row must be a tuple with a str for each column");
    return valid;
}

static PyObject *column_widths(PyObject *module, PyObject *rows)
{
    if (!PyTuple_Check(rows) || PyTuple_GET_SIZE(rows) == 0 ||
        !PyTuple_Check(PyTuple_GET_ITEM(rows, 0)))
        return PyErr_Format(PyExc_TypeError, "rows must be a tuple of one or more tuples");
    Py_ssize_t columns = PyTuple_GET_SIZE(PyTuple_GET_ITEM(rows, 0)), widths[MOST_COLUMNS] = {0};
    for (Py_ssize_t number = 0; number < PyTuple_GET_SIZE(rows); number++) {
        PyObject *row = PyTuple_GET_ITEM(rows, number);
        if (!check_row(row, columns))
            return NULL;
        for (Py_ssize_t at = 0; at < columns; at++)
            widths[at] = Py_MAX(widths[at], PyUnicode_GET_LENGTH(PyTuple_GET_ITEM(row, at)));
    }
    PyObject *tuple = PyTuple_New(columns);
    for (Py_ssize_t at = 0; tuple != NULL && at < columns; at++) {
        PyObject *width = PyLong_FromSsize_t(widths[at]);
        PyTuple_SET_ITEM(tuple, at, width);
        if (width == NULL)
            Py_CLEAR(tuple);
    }
    return tuple;
}

/* The line was made with enough space for the text, so this cannot fail. */
static void copy_into(PyObject *line, Py_ssize_t start, PyObject *text)
{
    Py_ssize_t length = PyUnicode_GET_LENGTH(text);
    if (PyUnicode_KIND(line) == PyUnicode_1BYTE_KIND)
        memcpy(PyUnicode_1BYTE_DATA(line) + start, PyUnicode_1BYTE_DATA(text), (size_t)length);
    else
        PyUnicode_CopyCharacters(line, start, text, 0, length);
}

static PyObject *aligned_row(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    if (count != 3 || !PyUnicode_Check(arguments[0]) || !PyTuple_Check(arguments[2]))
        return PyErr_Format(PyExc_TypeError, "aligned_row takes a title, cells and widths");
    PyObject *title = arguments[0], *cells = arguments[1], *widths = arguments[2];
    Py_ssize_t columns = PyTuple_GET_SIZE(widths), starts[MOST_COLUMNS];
    if (!check_row(cells, columns))
        return NULL;
    Py_ssize_t length = PyUnicode_GET_LENGTH(title);
    Py_UCS4 widest_character = PyUnicode_MAX_CHAR_VALUE(title);
    for (Py_ssize_t at = 0; at < columns; at++) {
        PyObject *cell = PyTuple_GET_ITEM(cells, at);
        Py_ssize_t width;
        if (!is_small_int(PyTuple_GET_ITEM(widths, at), &width) ||
            width < PyUnicode_GET_LENGTH(cell))
            return PyErr_Format(PyExc_ValueError, "each width must be enough for its cell");
        length += GAP + width;
        starts[at] = length - PyUnicode_GET_LENGTH(cell);
        widest_character = Py_MAX(widest_character, PyUnicode_MAX_CHAR_VALUE(cell));
    }
    PyObject *line = PyUnicode_New(length, widest_character);
    if (line == NULL || length == 0)
        return line;
    PyUnicode_Fill(line, 0, length, ' ');
    copy_into(line, 0, title);
    for (Py_ssize_t at = 0; at < columns; at++)
        copy_into(line, starts[at], PyTuple_GET_ITEM(cells, at));
    return line;
}

int add_snapshot_columns(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"column_widths", column_widths, METH_O, DOC_column_widths},
        {"aligned_row", (PyCFunction)(void (*)(void))aligned_row, METH_FASTCALL, DOC_aligned_row},
        {0}};
    return PyModule_AddFunctions(module, functions);
}
