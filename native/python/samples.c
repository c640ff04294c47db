/* The core's readings and samples as Python objects. Field by field through cffi, this would be
 * most of a scrape's time. */
#include "parts.h"
#include "pool/snapshot.h"
#include "pool/text.h"

PyObject *fields_of_reading(sc_reading reading)
{
    return Py_BuildValue("NdNNd",
                         reading.whole ? PyLong_FromUnsignedLongLong(reading.count)
                                       : PyFloat_FromDouble(reading.value),
                         reading.stddev, PyBool_FromLong(reading.exact),
                         PyBool_FromLong(reading.saturated), reading.gap);
}

static PyObject *decoded(sc_text text)
{
    return PyUnicode_DecodeUTF8(text.bytes, (Py_ssize_t)text.size, "surrogatepass");
}

/* (name, help, label names), which all the series of an entry share. */
static PyObject *heading_of(const sc_sample *sample)
{
    PyObject *names = PyList_New(0);
    for (sc_text rest = sample->label_names, text; names != NULL && take_first(&rest, &text);) {
        PyObject *name = decoded(text);
        if (name == NULL || PyList_Append(names, name) < 0)
            Py_CLEAR(names);
        Py_XDECREF(name);
    }
    PyObject *name = names != NULL ? decoded(sample->name) : NULL;
    return Py_BuildValue("NNN", name, name != NULL ? decoded(sample->help) : NULL, names);
}

static PyObject *labels_of(PyObject *names, sc_text values)
{
    PyObject *labels = PyDict_New();
    sc_text text;
    for (Py_ssize_t at = 0; labels && at < PyList_GET_SIZE(names) && take_first(&values, &text);
         at++) {
        PyObject *value = decoded(text);
        if (value == NULL || PyDict_SetItem(labels, PyList_GET_ITEM(names, at), value) < 0)
            Py_CLEAR(labels);
        Py_XDECREF(value);
    }
    return labels;
}

static PyObject *unpacked(const sc_sample *sample, PyObject *heading)
{
    PyObject *labels = labels_of(PyTuple_GET_ITEM(heading, 2), sample->label_values);
    return labels == NULL
               ? NULL
               : Py_BuildValue("ONON", PyTuple_GET_ITEM(heading, 0), labels,
                               PyTuple_GET_ITEM(heading, 1), fields_of_reading(sample->reading));
}

PyObject *unpack_samples(PyObject *module, PyObject *arguments)
{
    unsigned long long address;
    Py_ssize_t count;
    if (!PyArg_ParseTuple(arguments, "Kn", &address, &count))
        return NULL;
    const sc_sample *samples = (const sc_sample *)(uintptr_t)address;
    PyObject *list = PyList_New(0), *heading = NULL;
    for (Py_ssize_t at = 0; list != NULL && at < count; at++) {
        if (at == 0 || samples[at].entry_line != samples[at - 1].entry_line)
            Py_XSETREF(heading, heading_of(&samples[at]));
        PyObject *sample = heading != NULL ? unpacked(&samples[at], heading) : NULL;
        if (sample == NULL || PyList_Append(list, sample) < 0)
            Py_CLEAR(list);
        Py_XDECREF(sample);
    }
    Py_XDECREF(heading);
    return list;
}
