#include "readings.h"
#include "encoding.h"
#include "instruments/keys/key_text.h"

/* Python functions: one makes a reading from its fields, and one decodes the rarer sorts of key. */
static PyObject *make_reading, *decode_key;

static PyObject *key_of(const sc_key_entry *entry)
{
    const char *bytes = entry->key.bytes;
    Py_ssize_t size = (Py_ssize_t)entry->key.size;
    int64_t number;
    if (!entry->cut && entry->key.type == SC_KEY_INT && size == sizeof number) {
        memcpy(&number, bytes, sizeof number);
        return PyLong_FromLongLong(number);
    }
    if (!entry->cut && entry->key.type == SC_KEY_BYTES)
        return PyBytes_FromStringAndSize(bytes, size);
    if (!entry->cut && entry->key.type == SC_KEY_TEXT) {
        PyObject *text = PyUnicode_DecodeUTF8(bytes, size, NULL);
        if (text != NULL || !PyErr_ExceptionMatches(PyExc_UnicodeDecodeError))
            return text;
        PyErr_Clear();
    }
    return PyObject_CallFunction(decode_key, "iy#O", (int)entry->key.type, bytes, size,
                                 entry->cut ? Py_True : Py_False);
}

/* Returns the tuple (key, estimate, low, high, digest, cut). */
static PyObject *row_of(const sc_key_entry *entry)
{
    return Py_BuildValue("NKKKy#O", key_of(entry), (unsigned long long)entry->count.estimate,
                         (unsigned long long)entry->count.low,
                         (unsigned long long)entry->count.high, (const char *)entry->digest,
                         (Py_ssize_t)SC_KEY_DIGEST_BYTES, entry->cut ? Py_True : Py_False);
}

PyObject *key_reading_object(const sc_key_reading *reading)
{
    if (make_reading == NULL) /* importing it sets the functions, and few programs need it */
        Py_XDECREF(PyImport_ImportModule("scalable_counters._instruments.key_counter_reading"));
    if (make_reading == NULL)
        return PyErr_Format(PyExc_RuntimeError, "KeyCounterReading could not be imported");
    PyObject *rows = PyList_New(0);
    for (size_t at = 0; rows != NULL && at < reading->size; at++) {
        PyObject *row = row_of(&reading->entries[at]);
        if (row == NULL || PyList_Append(rows, row) < 0)
            Py_CLEAR(rows);
        Py_XDECREF(row);
    }
    if (rows == NULL)
        return NULL;
    return PyObject_CallFunction(make_reading, "KKN", (unsigned long long)reading->total,
                                 (unsigned long long)reading->unlisted, rows);
}

static PyObject *use_for_key_readings(PyObject *module, PyObject *arguments)
{
    PyObject *make, *decode;
    if (!PyArg_ParseTuple(arguments, "OO", &make, &decode))
        return NULL;
    /* The old ones are not released, since another thread may be calling them. */
    decode_key = Py_NewRef(decode);
    make_reading = Py_NewRef(make);
    Py_RETURN_NONE;
}

static PyObject *key_digest(PyObject *module, PyObject *key)
{
    struct encoded_key encoded;
    uint8_t digest[SC_KEY_DIGEST_BYTES];
    if (encode_key(key, &encoded) < 0)
        return NULL;
    sc_impl_key_digest(encoded.key, digest);
    release_key(&encoded);
    return PyBytes_FromStringAndSize((const char *)digest, sizeof digest);
}

int add_key_readings(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"use_for_key_readings", use_for_key_readings, METH_VARARGS, NULL},
        {"key_digest", key_digest, METH_O, NULL},
        {0}};
    return PyModule_AddFunctions(module, functions);
}
