/*
 * Lets an extension module load into one interpreter of a process, and refuses any other.
 *
 * The modules keep types and other objects in static variables, as NumPy does, so a second
 * interpreter would be handed the first one's objects. The first need not be the main interpreter:
 * mod_wsgi runs an application in a sub-interpreter. That is why the modules use multi-phase
 * initialisation. Since Python 3.13, the older kind always runs in the main interpreter.
 */
#ifndef SC_ONE_INTERPRETER_H
#define SC_ONE_INTERPRETER_H

#include <Python.h>

/* Calls `fill` on the module that is imported first. If the same interpreter imports it again,
 * after deleting it from sys.modules, the new module gets the first one's contents. */
static inline int fill_in_one_interpreter(PyObject *module, int (*fill)(PyObject *))
{
    static int64_t owner = -1;
    PyInterpreterState *interpreter = PyInterpreterState_Get();
    int64_t id = PyInterpreterState_GetID(interpreter), earlier = -1;
    if (!__atomic_compare_exchange_n(&owner, &earlier, id, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST) &&
        earlier != id) {
        PyErr_SetString(PyExc_ImportError,
                        "scalable_counters can be used by one interpreter of a process, and "
                        "another has already imported it");
        return -1;
    }
    PyObject *modules = PyInterpreterState_GetDict(interpreter);
    if (modules == NULL) {
        PyErr_NoMemory();
        return -1;
    }
    const char *name = PyModule_GetDef(module)->m_name;
    PyObject *first = PyDict_GetItemString(modules, name);
    if (first != NULL)
        return PyDict_Merge(PyModule_GetDict(module), PyModule_GetDict(first), 0);
    return fill(module) < 0 ? -1 : PyDict_SetItemString(modules, name, module);
}

#ifdef Py_GIL_DISABLED
#define NO_GIL_SLOT {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#else
#define NO_GIL_SLOT
#endif

/* Defines the module's entry point. `fill` adds its contents, and returns 0, or -1 on failure. */
#define DEFINE_MODULE(entry_point, full_name, functions, fill)                                     \
    static int execute(PyObject *module)                                                           \
    {                                                                                              \
        return fill_in_one_interpreter(module, fill);                                              \
    }                                                                                              \
    PyMODINIT_FUNC entry_point(void)                                                               \
    {                                                                                              \
        static PyModuleDef_Slot slots[] = {{Py_mod_exec, execute}, NO_GIL_SLOT{0}};                \
        static PyModuleDef definition = {.m_base = PyModuleDef_HEAD_INIT,                          \
                                         .m_name = full_name,                                      \
                                         .m_methods = functions,                                   \
                                         .m_slots = slots};                                        \
        return PyModuleDef_Init(&definition);                                                      \
    }

#endif
