/*
 * The C layout of a Gauge, and the writes that its methods, `track` and the Prometheus methods
 * share.
 *
 * A gauge with a `combine` has a share for each process, and finding this process's share takes a
 * search. So the first write takes the slow path, which caches what it found in the object. Later
 * writes check that the cached share is still this process's, and take the slow path again if it is
 * not, as after a fork or a removal.
 */
#ifndef SC_PYTHON_GAUGE_GAUGE_OBJECT_H
#define SC_PYTHON_GAUGE_GAUGE_OBJECT_H

#include "common/handle.h"
#include "instruments/gauge/gauge.h"

typedef struct {
    Handle handle;
    /* The handle's `writable`. It is NULL until the slow path has set `pool_memory`. */
    sc_gauge *cached_gauge;
    struct sc_pool_memory *pool_memory; /* NULL if the gauge has no shares */
    struct gauge_share *cached_share;   /* the share that was last written */
} GaugeObject;

/* Raises the exception for a status, and returns -1. */
int gauge_object_raise(PyObject *self, sc_status status);

int gauge_object_slow_write(PyObject *self, gauge_change change, double number);

static inline bool gauge_object_try_fast_write(PyObject *self, gauge_change change, double number)
{
    GaugeObject *object = (GaugeObject *)self;
    handle_count_foreign_call(self);
    sc_gauge *gauge = ACQUIRE(&object->cached_gauge);
    return gauge != NULL && gauge_try_fast_write(gauge, LOAD(&object->pool_memory),
                                                 LOAD(&object->cached_share), change, number);
}

/* Sets or adds any number, even NaN. `self` must be of gauge_type. Returns 0, or -1 with an
 * exception set and nothing changed. */
static inline int gauge_object_write(PyObject *self, gauge_change change, double number)
{
    return SC_IMPL_RARELY(!gauge_object_try_fast_write(self, change, number))
               ? gauge_object_slow_write(self, change, number)
               : 0;
}

/* Adds 1 for `track`, and stores the epoch in which it did so. gauge_object_leave subtracts the 1
 * only if that epoch has not ended. gauge_add_in_epoch explains epochs. */
static inline int gauge_object_enter(PyObject *self, uint64_t *epoch)
{
    GaugeObject *object = (GaugeObject *)self;
    handle_count_foreign_call(self);
    for (;;) {
        sc_gauge *gauge = ACQUIRE(&object->cached_gauge);
        *epoch = gauge ? gauge_add_in_epoch(gauge, LOAD(&object->pool_memory),
                                            LOAD(&object->cached_share), 1, NO_EPOCH)
                       : NO_EPOCH;
        if (*epoch != NO_EPOCH)
            return 0;
        if (gauge_object_slow_write(self, GAUGE_ADD, 0) < 0)
            return -1;
    }
}

static inline void gauge_object_leave(PyObject *self, uint64_t epoch)
{
    GaugeObject *object = (GaugeObject *)self;
    sc_gauge *gauge = ACQUIRE(&object->cached_gauge);
    if (gauge != NULL && epoch != NO_EPOCH)
        gauge_add_in_epoch(gauge, LOAD(&object->pool_memory), LOAD(&object->cached_share), -1,
                           epoch);
}

#endif
