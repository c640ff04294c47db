#include "gauge_object.h"

/* Raises the error for a status, and returns -1. */
int gauge_object_raise(PyObject *self, sc_status status)
{
    /* The errors' classes live in Python. */
    PyObject *result = PyObject_CallMethod(self, "_refuse", "ii", (int)status, errno);
    if (result != NULL) {
        Py_DECREF(result);
        PyErr_SetString(PyExc_RuntimeError, sc_status_text(status));
    }
    return -1;
}

int gauge_object_write_slowly(PyObject *self, gauge_change change, double number)
{
    GaugeObject *object = (GaugeObject *)self;
    sc_gauge *gauge = ACQUIRE(&object->handle.writable);
    if (gauge == NULL) {
        handle_refuse_write(self);
        return -1;
    }
    struct sc_pool_memory *pool_memory = gauge_pool_memory(gauge);
    STORE(&object->pool_memory, pool_memory);
    __atomic_store_n(&object->ready, gauge, __ATOMIC_RELEASE);
    sc_status status = gauge_write(gauge, pool_memory, change, number);
    struct gauge_share *likely = share_of_own_slot(gauge, pool_memory);
    if (likely != NULL)
        STORE(&object->likely, likely);
    return status == SC_OK ? 0 : gauge_object_raise(self, status);
}
