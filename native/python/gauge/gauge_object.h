/* A Gauge's hot paths, for the other files of _fast. */
#ifndef SC_PYTHON_GAUGE_GAUGE_OBJECT_H
#define SC_PYTHON_GAUGE_GAUGE_OBJECT_H

#include "common/handle.h"
#include "instruments/gauge/gauge.h"

typedef struct {
    Handle handle;
    /* The handle's `writable`, once a write has gone the slow way and found the host. */
    sc_gauge *ready;
    struct sc_pool_memory *pool_memory;
    struct gauge_share *likely; /* the share that it last wrote, which saves a search */
} GaugeObject;

int gauge_object_raise(PyObject *self, sc_status status);

int gauge_object_write_slowly(PyObject *self, gauge_change change, double number);

static inline bool gauge_object_write_quickly(PyObject *self, gauge_change change, double number)
{
    GaugeObject *object = (GaugeObject *)self;
    handle_note_call(self);
    sc_gauge *gauge = ACQUIRE(&object->ready);
    return gauge != NULL && gauge_try_fast_write(gauge, LOAD(&object->pool_memory),
                                                 LOAD(&object->likely), change, number);
}

/* `self` is of gauge_type. Any number is written, NaN too. Returns 0, or -1 with an exception set
 * and nothing changed. */
static inline int gauge_object_write(PyObject *self, gauge_change change, double number)
{
    return SC_IMPL_RARELY(!gauge_object_write_quickly(self, change, number))
               ? gauge_object_write_slowly(self, change, number)
               : 0;
}

/* Adds 1, and gives what gauge_object_leave needs to take it away unless it has already gone. */
static inline int gauge_object_enter(PyObject *self, uint64_t *epoch)
{
    GaugeObject *object = (GaugeObject *)self;
    handle_note_call(self);
    for (;;) {
        sc_gauge *gauge = ACQUIRE(&object->ready);
        *epoch = gauge ? gauge_add_in_epoch(gauge, LOAD(&object->pool_memory),
                                            LOAD(&object->likely), 1, NO_EPOCH)
                       : NO_EPOCH;
        if (*epoch != NO_EPOCH)
            return 0;
        if (gauge_object_write_slowly(self, GAUGE_ADD, 0) < 0)
            return -1;
    }
}

static inline void gauge_object_leave(PyObject *self, uint64_t epoch)
{
    GaugeObject *object = (GaugeObject *)self;
    sc_gauge *gauge = ACQUIRE(&object->ready);
    if (gauge != NULL && epoch != NO_EPOCH)
        gauge_add_in_epoch(gauge, LOAD(&object->pool_memory), LOAD(&object->likely), -1, epoch);
}

#endif
