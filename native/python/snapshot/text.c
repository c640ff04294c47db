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
    if (size < 1e15 && (number == rint(number) || size >= pow(10, (double)digits - 1)))
        return with_commas(llrint(number));
    if (size >= 999) /* it may need a comma */
        return formatted(arguments[0], PyUnicode_FromFormat(",.%zdg", digits));
    char *written = PyOS_double_to_string(number, 'g', (int)digits, 0, NULL);
    PyObject *text = written != NULL ? PyUnicode_FromString(written) : NULL;
    PyMem_Free(written);
    return text;
}

int add_snapshot_text(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"series_text", (PyCFunction)(void (*)(void))series_text, METH_FASTCALL, DOC_series_text},
        {"number_text", (PyCFunction)(void (*)(void))number_text, METH_FASTCALL, DOC_number_text},
        {0}};
    return PyModule_AddFunctions(module, functions);
}
