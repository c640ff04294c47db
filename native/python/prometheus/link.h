/*
 * How a C method finds the instrument behind one of prometheus_client's metrics.
 *
 * A metric is an ordinary Python object of the library's class, so it has no field of ours. It
 * holds a *link* as the attribute `_pool_link`, but to look that up would take as long as all the
 * rest of an event. There are two faster ways, both of which need the GIL:
 *
 * 1. A direct-mapped cache, indexed by the metric's address. A hit costs one comparison, and
 *    gives the instrument with no further dependent load.
 * 2. The metric's list of weak references. One of them has the link as its callback, which also
 *    takes the metric out of the cache when it dies.
 *
 * A fork empties the cache, and no link is found until Python has caught up with the fork
 * (forks.py). So the fast path need not ask whether there has been one.
 *
 * Any process may remove a series, and cannot tell the others. So a link takes a write only while
 * its series is live, and otherwise leaves it to Python, which makes the series again.
 */
#ifndef SC_PYTHON_PROMETHEUS_LINK_H
#define SC_PYTHON_PROMETHEUS_LINK_H

#include "common/handle.h"
#include "instruments/counter/counter_set.h"
#include "pool/record_state.h"

/* The calls that a link may take. Any other goes to the library's own method. */
enum { MAY_COUNT = 1, MAY_ADD = 2, MAY_SET = 4, MAY_OBSERVE = 8, MAY_LABEL = 16 };

/* Leads from a metric to its instrument, or from a metric with labels to its family. */
typedef struct Link {
    PyObject_HEAD
    PyObject *handle;
    void *target;                 /* the handle's memory; for a gauge, the handle itself */
    const uint64_t *record_state; /* of the series */
    unsigned allowed;             /* of the MAY_ flags */
    uint64_t fork_depth;          /* of the process that `own` belongs to */
    struct cached_link *cached;   /* the entry of the cache that it was last put in, or NULL */
    union {
        /* A counter's: what this process has added. In multiprocess mode, `_value.set` replaces
         * only that part. */
        struct {
            uint64_t count, real; /* an integer and a double, which add up */
        } own;
        /* A gauge's, if a forked child is to inherit its value. */
        struct {
            struct Link *next, **back; /* in the list of all such links */
            uint64_t lease;            /* of the process that forked; 0 if it had no share */
            double value;
        } at_fork;
        /* A family's: `labels` takes `given` values, and the family's i-th is at sources[i]. */
        struct {
            uint8_t given, stored, sources[SC_MAX_LABELS];
        } labels;
    };
} Link;

struct cached_link {
    PyObject *metric; /* these two are borrowed */
    Link *link;
    void *target;
    uintptr_t allowed;
};

enum { CACHED_LINKS = 512 };
extern __attribute__((visibility("hidden"))) struct cached_link link_cache[CACHED_LINKS];

static inline struct cached_link *cache_entry_for(PyObject *metric)
{
    return &link_cache[(uintptr_t)metric / 16 % CACHED_LINKS];
}

static inline bool is_to_removed_series(const Link *link, unsigned call)
{
    return call != MAY_LABEL && (uint8_t)SC_IMPL_LOAD(link->record_state) != LIVE;
}

/* Returns the metric's entry in the cache, if it has one that allows the call, and else NULL. */
static inline const struct cached_link *cached_link_of(PyObject *metric, unsigned call)
{
#ifndef Py_GIL_DISABLED
    const struct cached_link *entry = cache_entry_for(metric);
    if (!SC_IMPL_RARELY(entry->metric != metric || !(entry->allowed & call) ||
                        is_to_removed_series(entry->link, call)))
        return entry;
#endif
    return NULL;
}

/* Returns a new reference to the metric's link, if it has one that allows the call. Otherwise
 * returns NULL, with no exception set. */
Link *link_of(PyObject *metric, unsigned call);

/* Adds to the counter behind a link, and to this process's part of it. */
static inline void link_count(Link *link, sc_counter *counter, uint64_t amount)
{
#ifdef Py_GIL_DISABLED
    SC_IMPL_FETCH_ADD(&link->own.count, amount);
#else
    link->own.count += amount;
#endif
    if (amount == 1)
        real_counter_inc(counter);
    else
        sc_counter_add(counter, amount);
}

/* The same for any amount that is not negative. */
void link_count_real(Link *link, double amount);

int add_links(PyObject *module);

#endif
