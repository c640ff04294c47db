#include "key_counters.h"
#include "counting.h"
#include "encoding.h"
#include "readings.h"

/* Passing over a larger table than this takes long enough to be worth releasing the GIL. */
enum { SMALL_TABLE_BYTES = 1 << 22 };

static int get_count(PyObject *self, PyObject *key, sc_key_count *count)
{
    const sc_key_counter *counter = handle_target(self);
    struct encoded_key encoded;
    if (counter == NULL || encode_key(key, &encoded) < 0)
        return -1;
    *count = sc_key_counter_get(counter, encoded.key);
    release_key(&encoded);
    return 0;
}

static PyObject *estimate(PyObject *self, PyObject *key)
{
    sc_key_count count;
    return get_count(self, key, &count) < 0 ? NULL : PyLong_FromUnsignedLongLong(count.estimate);
}

static PyObject *interval(PyObject *self, PyObject *key)
{
    sc_key_count count;
    if (get_count(self, key, &count) < 0)
        return NULL;
    return Py_BuildValue("KK", (unsigned long long)count.low, (unsigned long long)count.high);
}

static PyObject *total(PyObject *self, PyObject *unused)
{
    const sc_key_counter *counter = handle_target(self);
    return counter != NULL ? PyLong_FromUnsignedLongLong(sc_key_counter_total(counter)) : NULL;
}

static PyObject *nbytes(PyObject *self, void *unused)
{
    const sc_key_counter *counter = handle_target(self);
    return counter != NULL ? PyLong_FromSize_t(sc_key_counter_bytes(counter)) : NULL;
}

static PyThreadState *release_gil_if_large(const sc_key_counter *counter)
{
    return sc_key_counter_bytes(counter) > SMALL_TABLE_BYTES ? PyEval_SaveThread() : NULL;
}

static void retake_gil(PyThreadState *state)
{
    if (state != NULL)
        PyEval_RestoreThread(state);
}

static PyObject *reset(PyObject *self, PyObject *unused)
{
    sc_key_counter *counter = handle_writable(self);
    if (counter == NULL)
        return handle_refuse_write(self);
    PyThreadState *state = release_gil_if_large(counter);
    sc_key_counter_reset(counter);
    retake_gil(state);
    Py_RETURN_NONE;
}

static PyObject *read_keys(PyObject *self, PyObject *most)
{
    const sc_key_counter *counter = handle_target(self);
    size_t limit = counter != NULL ? PyLong_AsSize_t(most) : 0;
    if (PyErr_Occurred())
        return NULL;
    sc_key_reading *reading;
    PyThreadState *state = release_gil_if_large(counter);
    sc_status status = sc_key_counter_read(counter, limit, &reading);
    retake_gil(state);
    if (status != SC_OK)
        return PyErr_NoMemory();
    PyObject *object = key_reading_object(reading);
    sc_key_reading_free(reading);
    return object;
}

static PyMethodDef methods[] = {KEYWORD_METHOD("inc", key_counter_inc, DOC_KeyCounterBase_inc),
                                {"total", total, METH_NOARGS, DOC_KeyCounterBase_total},
                                {"reset", reset, METH_NOARGS, DOC_KeyCounterBase_reset},
                                {"_interval", interval, METH_O, NULL},
                                {"_read", read_keys, METH_O, NULL},
                                {"_count_each", key_counter_count_each, METH_O, NULL},
                                {"_count_pairs", key_counter_count_pairs, METH_O, NULL},
                                {"_count_integers", key_counter_count_integers, METH_O, NULL},
                                {0}};

static PyGetSetDef properties[] = {
    {.name = "nbytes", .get = nbytes, .doc = DOC_KeyCounterBase_nbytes}, {0}};

static PyTypeObject key_counter_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.KeyCounterBase",
    .tp_basicsize = sizeof(Handle),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &handle_type,
    .tp_as_mapping = &(PyMappingMethods){.mp_subscript = estimate},
    .tp_methods = methods,
    .tp_getset = properties,
};

int add_key_counters(PyObject *module)
{
    return PyModule_AddType(module, &key_counter_type) < 0 ? -1 : add_key_readings(module);
}
