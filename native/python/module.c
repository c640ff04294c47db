/*
 * The extension module scalable_counters._fast: the calls that are made once for each event.
 *
 * The rest of the package reaches the core through cffi. But cffi releases and retakes the GIL on
 * every call, which costs several times what an event does, and a whole switch interval when
 * another thread is busy. So counting, reading, `labels` and unpacking a snapshot are written
 * against the C API, here.
 *
 * Each public class, such as Counter, is a Python subclass of a base type in this module, such as
 * CounterBase. The subclass does whatever is rare: construction, pickling and most error messages.
 * scalable_counters/_fast.pyi declares the module's names, and holds their docstrings.
 *
 *   common/       the base of all the types, number parsing and context managers
 *   counter/  gauge/  histogram/  keys/    each instrument's methods and readings
 *   family/       `labels`, and its cache
 *   snapshot/     the core's snapshots as Python objects
 *   export/       the core's page writers
 *   prometheus/   the fast methods that `install` puts on prometheus_client's classes
 *   array/        a separate module, because it loads NumPy
 */
#include "common/one_interpreter.h"
#include "counter/counters.h"
#include "export/pages.h"
#include "family/family.h"
#include "gauge/gauges.h"
#include "histogram/histograms.h"
#include "keys/key_counters.h"
#include "prometheus/prometheus.h"
#include "snapshot/columns.h"
#include "snapshot/rows.h"
#include "snapshot/samples.h"
#include "snapshot/text.h"

#if PY_VERSION_HEX < 0x030d0000
#define Py_IsFinalizing _Py_IsFinalizing
#endif

/*
 * A class decorator, which gives a Python subclass its own descriptor for each method of its C
 * base. CPython's specialised call of a C method applies only when the object's type is exactly the
 * descriptor's type, so an inherited method would take the slower, general path.
 */
static PyObject *adopt_methods(PyObject *module, PyObject *subclass)
{
    PyTypeObject *type = (PyTypeObject *)subclass, *base = type;
    if (!PyType_Check(subclass) || !PyType_IsSubtype(type, &handle_type))
        return PyErr_Format(PyExc_TypeError, "%R has no C methods to adopt", subclass);
    while (base->tp_flags & Py_TPFLAGS_HEAPTYPE)
        base = base->tp_base;
    for (PyMethodDef *method = base->tp_methods; method != NULL && method->ml_name; method++) {
        if (PyDict_GetItemString(type->tp_dict, method->ml_name) != NULL)
            continue;
        PyObject *descriptor = PyDescr_NewMethod(type, method);
        int result =
            descriptor ? PyObject_SetAttrString(subclass, method->ml_name, descriptor) : -1;
        Py_XDECREF(descriptor);
        if (result < 0)
            return NULL;
    }
    return Py_NewRef(subclass);
}

static void release_owned(PyObject *capsule)
{
    /* Native threads may go on counting until the process ends. */
    if (Py_IsFinalizing())
        return;
    void (*release)(void *) = (void (*)(void *))(uintptr_t)PyCapsule_GetContext(capsule);
    release(PyCapsule_GetPointer(capsule, NULL));
}

/*
 * own(address, release) returns a capsule that calls the C function `release` on `address` when it
 * is freed. ffi.gc is not used, because the garbage collector may run its destructor before the
 * __del__ of another object in the same cycle, which could then use freed memory.
 */
static PyObject *own(PyObject *module, PyObject *arguments)
{
    unsigned long long address, release;
    if (!PyArg_ParseTuple(arguments, "KK", &address, &release))
        return NULL;
    PyObject *capsule = PyCapsule_New((void *)(uintptr_t)address, NULL, release_owned);
    if (capsule != NULL)
        PyCapsule_SetContext(capsule, (void *)(uintptr_t)release);
    return capsule;
}

static PyMethodDef functions[] = {{"adopt_methods", adopt_methods, METH_O, NULL},
                                  {"has_siblings", has_siblings, METH_O, NULL},
                                  {"own", own, METH_VARARGS, NULL},
                                  {"read_small_family", read_small_family, METH_O, NULL},
                                  {"unpack_groups", unpack_groups, METH_VARARGS, NULL},
                                  {"unpack_samples", unpack_samples, METH_VARARGS, NULL},
                                  {0}};

static int fill(PyObject *module)
{
    PyTypeObject *types[] = {&handle_type, &family_type, &series_rows_type};
    for (size_t index = 0; index < Py_ARRAY_LENGTH(types); index++)
        if (PyModule_AddType(module, types[index]) < 0)
            return -1;
    int (*parts[])(PyObject *) = {add_counters,         add_gauges,     add_histograms,
                                  add_key_counters,     add_families,   add_snapshot_text,
                                  add_snapshot_columns, add_prometheus, add_pages};
    for (size_t index = 0; index < Py_ARRAY_LENGTH(parts); index++)
        if (parts[index](module) < 0)
            return -1;
    return 0;
}

DEFINE_MODULE(PyInit__fast, "scalable_counters._fast", functions, fill)
