#include "text.h"
#include "common/numbers.h"

#include <math.h>

#ifndef Py_BEGIN_CRITICAL_SECTION /* before Python 3.13, the GIL does its work */
#define Py_BEGIN_CRITICAL_SECTION(object) {
#define Py_END_CRITICAL_SECTION() }
#endif

/* Series */

/* A string that is written twice: first to learn its size, while `characters` is NULL. */
struct text_writer {
    Py_UCS4 *characters;
    Py_ssize_t length;
};

static inline void write_character(struct text_writer *writer, Py_UCS4 character)
{
    if (writer->characters != NULL)
        writer->characters[writer->length] = character;
    writer->length++;
}

static inline void write_ascii(struct text_writer *writer, const char *text)
{
    while (*text != '\0')
        write_character(writer, (Py_UCS4)*text++);
}

/* The first pass only needs enough space, so it assumes that every character is escaped. */
static bool write_string(struct text_writer *writer, PyObject *text, bool escaped)
{
    if (!PyUnicode_Check(text)) {
        PyErr_Format(PyExc_TypeError, "each name and label in a snapshot must be a str, got %s",
                     Py_TYPE(text)->tp_name);
        return false;
    }
    Py_ssize_t length = PyUnicode_GET_LENGTH(text);
    if (writer->characters == NULL) {
        writer->length += 2 * length;
        return true;
    }
    for (Py_ssize_t at = 0; at < length; at++) {
        Py_UCS4 character = PyUnicode_READ_CHAR(text, at);
        if (escaped && (character == '"' || character == '\\'))
            write_character(writer, '\\');
        write_character(writer, character);
    }
    return true;
}

static bool write_series(struct text_writer *writer, PyObject *name, PyObject *labels)
{
    if (!write_string(writer, name, false))
        return false;
    if (PyDict_GET_SIZE(labels) == 0) {
        write_ascii(writer, PyUnicode_GET_LENGTH(name) == 0 ? "\"\"" : "");
        return true;
    }
    PyObject *label, *value;
    const char *separator = "{";
    for (Py_ssize_t position = 0; PyDict_Next(labels, &position, &label, &value);
         separator = ", ") {
        write_ascii(writer, separator);
        if (!write_string(writer, label, false))
            return false;
        write_ascii(writer, "=\"");
        if (!write_string(writer, value, true))
            return false;
        write_character(writer, '"');
    }
    write_character(writer, '}');
    return true;
}

/* No Python code runs between the two passes, so `labels` cannot change. */
static PyObject *text_of_series(PyObject *name, PyObject *labels)
{
    struct text_writer writer = {NULL, 0};
    if (!write_series(&writer, name, labels))
        return NULL;
    writer = (struct text_writer){PyMem_New(Py_UCS4, writer.length), 0};
    if (writer.characters == NULL)
        return PyErr_NoMemory();
    write_series(&writer, name, labels);
    PyObject *text =
        PyUnicode_FromKindAndData(PyUnicode_4BYTE_KIND, writer.characters, writer.length);
    PyMem_Free(writer.characters);
    return text;
}

static PyObject *series_text(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    if (count != 2 || !PyDict_Check(arguments[1]))
        return PyErr_Format(PyExc_TypeError, "a series must have a name and a dict of labels");
    PyObject *text;
    Py_BEGIN_CRITICAL_SECTION(arguments[1]);
    text = text_of_series(arguments[0], arguments[1]);
    Py_END_CRITICAL_SECTION();
    return text;
}

/* Numbers */

static const double POWERS_OF_TEN[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6, 1e7,
                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14};

static PyObject *with_commas(long long number)
{
    char text[32], *end = text + sizeof text, *start = end;
    unsigned long long rest = number < 0 ? -(unsigned long long)number : (unsigned long long)number;
    for (int digits = 0; digits == 0 || rest != 0; digits++, rest /= 10) {
        if (digits > 0 && digits % 3 == 0)
            *--start = ',';
        *--start = (char)('0' + rest % 10);
    }
    if (number < 0)
        *--start = '-';
    return PyUnicode_FromStringAndSize(start, end - start);
}

/* Writes what "%.*g" would, but several times as fast, for a number below 10^(digits - 1). The text
 * ends at `end`, and its start is returned. Returns NULL for the cases that are left to the slower
 * way: a number that needs an exponent, many digits, or one that is close to a tie. */
static const char *plain_decimal(double number, int digits, char *end)
{
    double size = fabs(number);
    if (!(size >= 1e-4) || digits > 6)
        return NULL;
    int decimals = 0;
    while (size * POWERS_OF_TEN[decimals] < POWERS_OF_TEN[digits - 1])
        decimals++;
    double scaled = size * POWERS_OF_TEN[decimals];
    long whole = (long)(scaled + 0.5);
    if (fabs(scaled - (double)whole) > 0.499999)
        return NULL;
    for (; decimals > 0 && whole % 10 == 0; decimals--)
        whole /= 10;
    for (int place = 0; whole != 0 || place <= decimals; place++, whole /= 10) {
        if (place == decimals && place > 0)
            *--end = '.';
        *--end = (char)('0' + whole % 10);
    }
    if (number < 0)
        *--end = '-';
    return end;
}

/* Takes the reference to `specification`, which may be NULL after an error. */
static PyObject *formatted(PyObject *number, PyObject *specification)
{
    PyObject *text = specification != NULL ? PyObject_Format(number, specification) : NULL;
    Py_XDECREF(specification);
    return text;
}

static PyObject *number_text(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    Py_ssize_t digits = 3;
    if (count < 1 || count > 2 || (count == 2 && !is_small_int(arguments[1], &digits)) ||
        digits < 1 || digits > 15)
        return PyErr_Format(PyExc_TypeError, "number_text takes a number, and 1 to 15 digits");
    if (PyLong_Check(arguments[0])) {
        int overflow;
        long long whole = PyLong_AsLongLongAndOverflow(arguments[0], &overflow);
        return overflow ? formatted(arguments[0], PyUnicode_FromString(",")) : with_commas(whole);
    }
    double number = PyFloat_AsDouble(arguments[0]), size = fabs(number);
    if (number == -1 && PyErr_Occurred())
        return NULL;
    if (size < 1e15 && (number == rint(number) || size >= POWERS_OF_TEN[digits - 1]))
        return with_commas(llrint(number));
    if (size >= 999) /* it may need a comma */
        return formatted(arguments[0], PyUnicode_FromFormat(",.%zdg", digits));
    char buffer[32], *end = buffer + sizeof buffer;
    const char *start = plain_decimal(number, (int)digits, end);
    if (start != NULL)
        return PyUnicode_FromStringAndSize(start, end - start);
    char *written = PyOS_double_to_string(number, 'g', (int)digits, 0, NULL);
    PyObject *text = written != NULL ? PyUnicode_FromString(written) : NULL;
    PyMem_Free(written);
    return text;
}

/* The json module would make a string of each count, though most of the hundreds are zero. */
static PyObject *counts_json(PyObject *module, PyObject *counts)
{
    enum { MOST_FOR_EACH = sizeof "18446744073709551615," };
    if (!PyTuple_Check(counts))
        return PyErr_Format(PyExc_TypeError, "counts must be a tuple");
    Py_ssize_t size = PyTuple_GET_SIZE(counts);
    char *buffer = PyMem_Malloc((size_t)size * MOST_FOR_EACH + 2);
    if (buffer == NULL)
        return PyErr_NoMemory();
    char *end = buffer + size * MOST_FOR_EACH + 2, *start = end;
    PyObject *zero = PyLong_FromLong(0); /* cannot fail, and is the same object every time */
    Py_DECREF(zero);
    *--start = ']';
    for (Py_ssize_t at = size - 1; at >= 0; at--) {
        PyObject *item = PyTuple_GET_ITEM(counts, at);
        if (item == zero) {
            *--start = '0';
        } else {
            unsigned long long count = PyLong_AsUnsignedLongLong(item);
            if (count == ULLONG_MAX && PyErr_Occurred()) {
                PyMem_Free(buffer);
                return NULL;
            }
            do
                *--start = (char)('0' + count % 10);
            while ((count /= 10) != 0);
        }
        *--start = ',';
    }
    start -= size == 0;
    *start = '['; /* in place of the first comma */
    PyObject *text = PyUnicode_FromStringAndSize(start, end - start);
    PyMem_Free(buffer);
    return text;
}

int add_snapshot_text(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"series_text", (PyCFunction)(void (*)(void))series_text, METH_FASTCALL, DOC_series_text},
        {"number_text", (PyCFunction)(void (*)(void))number_text, METH_FASTCALL, DOC_number_text},
        {"counts_json", counts_json, METH_O, DOC_counts_json},
        {0}};
    return PyModule_AddFunctions(module, functions);
}
