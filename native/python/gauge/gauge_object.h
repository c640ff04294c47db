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
    sc_gauge *cached_for_set;           /* the same, but it stays NULL if the gauge ignores sets */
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
    sc_gauge *gauge =
        ACQUIRE(change == GAUGE_SET ? &object->cached_for_set : &object->cached_gauge);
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

/*
 * `track` adds 1 on entry, and must subtract it on exit only if it is still in the gauge and no
 * other process will subtract it. This records what the exit needs to decide that.
 */
struct tracked_entry {
    uint64_t epoch; /* see gauge_add_in_epoch; NO_EPOCH if there has been no entry */
    /* A share's epoch has only the low bits of the generation, which recur after many removals. */
    uint64_t generation;
    uint64_t fork_depth;
};

/* How many forks lie between this process and the one that imported the module. */
extern uint64_t fork_depth;

/* Call it once, when the module is imported. Returns 0, or -1 with an exception set. */
int start_counting_forks(void);

/* Adds 1. Returns 0, or -1 with an exception set. */
static inline int gauge_object_enter(PyObject *self, struct tracked_entry *entry)
{
    GaugeObject *object = (GaugeObject *)self;
    handle_count_foreign_call(self);
    for (;;) {
        sc_gauge *gauge = ACQUIRE(&object->cached_gauge);
        uint64_t epoch = gauge ? gauge_add_in_epoch(gauge, LOAD(&object->pool_memory),
                                                    LOAD(&object->cached_share), 1, NO_EPOCH)
                               : NO_EPOCH;
        if (epoch != NO_EPOCH) {
            /* If a removal came just after the add, the epoch shows it. */
            STORE(&entry->generation, ACQUIRE(&gauge->generation));
            STORE(&entry->fork_depth, fork_depth);
            STORE(&entry->epoch, epoch);
            return 0;
        }
        if (gauge_object_slow_write(self, GAUGE_ADD, 0) < 0)
            return -1;
    }
}

/* Undoes gauge_object_enter, unless a removal has already done so. */
static inline void gauge_object_leave(PyObject *self, const struct tracked_entry *entry)
{
    GaugeObject *object = (GaugeObject *)self;
    sc_gauge *gauge = ACQUIRE(&object->cached_gauge);
    uint64_t epoch = LOAD(&entry->epoch);
    if (gauge == NULL || epoch == NO_EPOCH ||
        LOAD(&entry->generation) != ACQUIRE(&gauge->generation))
        return;
    /* After a fork inside the block, both processes leave it. In a pool the 1 is the parent's to
     * subtract. A private gauge was copied, 1 and all, so the child subtracts from its copy. */
    if (SC_IMPL_RARELY(LOAD(&entry->fork_depth) != fork_depth) &&
        sc_impl_pool_memory_of(gauge) != NULL)
        return;
    gauge_add_in_epoch(gauge, LOAD(&object->pool_memory), LOAD(&object->cached_share), -1, epoch);
}

#endif
