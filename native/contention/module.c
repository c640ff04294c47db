/* scalable_counters._contention._workers. _workers.pyi says what each function does. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <dlfcn.h>

#include "loops.h"
#include "race.h"

/* Returns the loop in a library that was compiled with added_counter.h, which stays loaded. */
static const sc_bench_loop *loop_in_library(const char *path)
{
    void *library = dlopen(path, RTLD_NOW);
    const sc_bench_loop *found = library != NULL ? dlsym(library, "sc_bench_added_loop") : NULL;
    if (found == NULL)
        PyErr_Format(PyExc_OSError, "%s", dlerror());
    return found;
}

static int to_loop(PyObject *name, void *result)
{
    const sc_bench_loop **found = result;
    PyObject *encoded;
    if (!PyUnicode_FSConverter(name, &encoded))
        return 0;
    const char *text = PyBytes_AS_STRING(encoded);
    if (text[0] == '/')
        *found = loop_in_library(text);
    else if ((*found = loop_named(text)) == NULL)
        PyErr_Format(PyExc_ValueError, "there is no native loop called %R", name);
    Py_DECREF(encoded);
    return *found != NULL;
}

static int to_pointer(PyObject *address, void *found)
{
    if ((*(void **)found = PyLong_AsVoidPtr(address)) == NULL && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "an address cannot be 0");
    return !PyErr_Occurred();
}

static PyObject *fields_of(tally done)
{
    return Py_BuildValue("kkkkk", done.operations - done.reads, done.reads, done.collisions,
                         done.elapsed_ns, done.cpu_ns);
}

static PyObject *run_native(PyObject *module, PyObject *arguments)
{
    race *shared;
    const sc_bench_loop *chosen;
    uint64_t duration_ns, aliases;
    sc_bench_worker self = {0};
    tally done;
    if (!PyArg_ParseTuple(arguments, "O&IkO&IO&kkkI", to_pointer, &shared, &self.workers,
                          &duration_ns, to_loop, &chosen, &self.index, to_pointer, &self.counters,
                          &self.counter_count, &aliases, &self.spins, &self.read_share))
        return NULL;
    self.aliases = (const sc_bench_alias *)aliases;
    self.random = sc_impl_random();
    self.read_credit = (uint32_t)sc_impl_random();

    PyThreadState *python = PyEval_SaveThread();
    race_await_start(shared, self.workers);
    race_run(shared, duration_ns, chosen->run, &self, &done);
    PyEval_RestoreThread(python);
    return fields_of(done);
}

static int64_t call_batch(void *function, uint64_t operations)
{
    PyObject *result = PyObject_CallFunction(function, "k", operations);
    int64_t reads = result != NULL ? PyLong_AsLong(result) : -1;
    Py_XDECREF(result);
    return reads;
}

static PyObject *run_python(PyObject *module, PyObject *arguments)
{
    race *shared;
    unsigned workers;
    uint64_t duration_ns;
    PyObject *batch;
    tally done;
    if (!PyArg_ParseTuple(arguments, "O&IkO", to_pointer, &shared, &workers, &duration_ns, &batch))
        return NULL;
    PyThreadState *python = PyEval_SaveThread();
    race_await_start(shared, workers);
    PyEval_RestoreThread(python);
    return race_run(shared, duration_ns, call_batch, batch, &done) ? fields_of(done) : NULL;
}

static void free_baseline(PyObject *capsule)
{
    free(PyCapsule_GetPointer(capsule, NULL));
}

static PyObject *new_baseline(PyObject *module, PyObject *arguments)
{
    unsigned lines;
    int has_mutex = false;
    if (!PyArg_ParseTuple(arguments, "I|p", &lines, &has_mutex))
        return NULL;
    baseline *made = aligned_alloc(SC_IMPL_CACHE_LINE, lines * sizeof *made);
    if (made == NULL)
        return PyErr_NoMemory();
    memset(made, 0, lines * sizeof *made);
    /* On macOS, a mutex that is all zeros cannot be locked. */
    for (unsigned at = 0; has_mutex && at < lines; at++)
        made[at].mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    return Py_BuildValue("NN", PyCapsule_New(made, NULL, free_baseline), PyLong_FromVoidPtr(made));
}

static PyObject *read_baseline(PyObject *module, PyObject *arguments)
{
    const sc_bench_loop *chosen;
    void *counter;
    sc_bench_worker self = {0};
    if (!PyArg_ParseTuple(arguments, "O&O&I", to_loop, &chosen, to_pointer, &counter,
                          &self.workers))
        return NULL;
    return PyLong_FromUnsignedLong(chosen->read(counter, &self));
}

static PyObject *counter_size(PyObject *module, PyObject *arguments)
{
    const sc_bench_loop *chosen;
    int workers;
    if (!PyArg_ParseTuple(arguments, "O&i", to_loop, &chosen, &workers))
        return NULL;
    if (chosen->size == NULL)
        return PyErr_Format(PyExc_ValueError, "the loop %s does not give a size", chosen->name);
    return PyLong_FromSize_t(chosen->size(workers));
}

static PyObject *empty_inc(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                           PyObject *keywords)
{
    Py_RETURN_NONE;
}

static PyMethodDef empty_methods[] = {
    {"inc", (PyCFunction)(void (*)(void))empty_inc, METH_FASTCALL | METH_KEYWORDS, NULL}, {0}};

static PyTypeObject empty_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name =
        "scalable_counters._contention._workers.Empty",
    .tp_basicsize = sizeof(PyObject),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = PyType_GenericNew,
    .tp_methods = empty_methods,
};

static PyMethodDef functions[] = {{"run_native", run_native, METH_VARARGS, NULL},
                                  {"run_python", run_python, METH_VARARGS, NULL},
                                  {"new_baseline", new_baseline, METH_VARARGS, NULL},
                                  {"read_baseline", read_baseline, METH_VARARGS, NULL},
                                  {"counter_size", counter_size, METH_VARARGS, NULL},
                                  {0}};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "scalable_counters._contention._workers",
    .m_size = -1,
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__workers(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module != NULL &&
        (PyModule_AddType(module, &empty_type) < 0 ||
         PyModule_AddStringMacro(module, LOOP_FLAGS) < 0 ||
         PyModule_AddIntConstant(module, "LINE_BYTES", sizeof(baseline)) < 0 ||
         PyModule_AddIntConstant(module, "COUNTER_BYTES", sizeof(sc_counter)) < 0 ||
         PyModule_AddIntConstant(module, "LOCAL_BYTES", sizeof(sc_local_counter)) < 0))
        Py_CLEAR(module);
#ifdef Py_GIL_DISABLED
    if (module != NULL && PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED) < 0)
        Py_CLEAR(module);
#endif
    return module;
}
