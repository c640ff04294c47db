#include "gauge_object.h"

#include <pthread.h>

uint64_t fork_depth;

static void count_fork(void)
{
    fork_depth++;
}

int start_counting_forks(void)
{
    if (pthread_atfork(NULL, NULL, count_fork) == 0)
        return 0;
    PyErr_NoMemory();
    return -1;
}

int gauge_object_raise(PyObject *self, sc_status status)
{
    /* The exceptions are defined in Python, so the subclass raises them. */
    PyObject *result = PyObject_CallMethod(self, "_raise_for_status", "ii", (int)status, errno);
    if (result != NULL) {
        Py_DECREF(result);
        PyErr_SetString(PyExc_RuntimeError, sc_status_text(status));
    }
    return -1;
}

int gauge_object_slow_write(PyObject *self, gauge_change change, double number)
{
    GaugeObject *object = (GaugeObject *)self;
    sc_gauge *gauge = handle_writable(self);
    if (gauge == NULL) {
        handle_refuse_write(self);
        return -1;
    }
    struct sc_pool_memory *pool_memory = gauge_pool_memory(gauge);
    STORE(&object->pool_memory, pool_memory);
    __atomic_store_n(&object->cached_gauge, gauge, __ATOMIC_RELEASE);
    if (!gauge_ignores_sets(gauge))
        __atomic_store_n(&object->cached_for_set, gauge, __ATOMIC_RELEASE);
    sc_status status = gauge_write(gauge, pool_memory, change, number);
    struct gauge_share *cached_share = share_of_own_slot(gauge, pool_memory);
    if (cached_share != NULL)
        STORE(&object->cached_share, cached_share);
    return status == SC_OK ? 0 : gauge_object_raise(self, status);
}
