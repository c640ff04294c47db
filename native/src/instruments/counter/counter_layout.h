/*
 * The words of an sc_counter whose use depends on its scheme, or on the release that made it.
 *
 * A count lies beside the total that resets have reset_total, in a pair of words, so that a reset
 * is one swap. No reader sees half of one, and no kill leaves half of one.
 */
#ifndef SC_COUNTER_LAYOUT_H
#define SC_COUNTER_LAYOUT_H

#include "scalable_counters/counter.h"

_Static_assert(sizeof(sc_counter) == 128 && offsetof(sc_counter, events) == 64 &&
                   offsetof(sc_counter, reset_total) == 56 && offsetof(sc_counter, inexact) == 96,
               "counters are stored in pool files");

/* No one damaged bit turns one of these into another. */
enum {
    LAYOUT_VERSION_1 = 0, /* release 1.0's, which its processes may be using too */
    LAYOUT_PROBABILISTIC = 0x3,
    LAYOUT_WHOLE = 0x5,
    LAYOUT_WHOLE_FULL = 0x6, /* `state` can take no more without the risk of wrapping */
    LAYOUT_PER_CPU = SC_IMPL_PER_CPU
};

/* Adaptive reviews contention only when it writes, and promises to be exact again within 50,000
 * events. At a larger step, those could pass with too few writes to tell. */
#define SC_MAX_STEP 1024

/* One for each processor follows a PerCPU counter. per_cpu.h says why it has two words. */
struct SC_IMPL_CACHE_LINE_ALIGNED processor_cell {
    uint64_t plain, atomic;
};

/* What a reading is made from. */
struct totals {
    uint64_t now, reset_total;
};

static inline bool has_version_1_layout(const sc_counter *counter)
{
    return SC_IMPL_LOAD(&counter->layout) == LAYOUT_VERSION_1;
}

static inline void *field_at(const sc_counter *counter, size_t offset)
{
    return (char *)(uintptr_t)counter + offset;
}

static inline struct processor_cell *cells_of(const sc_counter *counter)
{
    return field_at(counter, sizeof *counter);
}

/* A scheme that is no ladder leaves its last two words unused, and they hold these two. */
enum { SCHEME_BYTES_IN_USE = offsetof(sc_scheme, halving_rate) };

static inline uint64_t *steps_at_reset_of(const sc_counter *counter)
{
    return field_at(counter, offsetof(sc_counter, scheme.halving_rate));
}

/* An offset, and what was reset_total: whole_count.c. */
static inline uint64_t *whole_pair_of(const sc_counter *counter)
{
    return field_at(counter, offsetof(sc_counter, scheme.reciprocal));
}

/* What was reset_total, and then a ladder's state or the sum of Real's fractions: real_count.c. */
static inline uint64_t *real_pair_of(const sc_counter *counter)
{
    return field_at(counter, counter->scheme.kind == SC_REAL ? offsetof(sc_counter, step_variance)
                                                             : offsetof(sc_counter, events));
}

static inline uint64_t *reset_variance_of(const sc_counter *counter)
{
    return field_at(counter, counter->scheme.kind == SC_REAL
                                 ? offsetof(sc_counter, window)
                                 : offsetof(sc_counter, reset_variance));
}

/* The low half of `inexact` is the mark itself: the top half of a double, the widest gap among
 * steps and merges. */
static inline uint32_t *max_gap_of(const sc_counter *counter)
{
    return field_at(counter, offsetof(sc_counter, inexact));
}

static inline uint32_t *high_half_of_inexact(const sc_counter *counter)
{
    return field_at(counter, offsetof(sc_counter, inexact) + sizeof(uint32_t));
}

/* The low half counts the updates that are under way, and the high half all that have begun. */
static inline uint32_t *inexact_updates_of(const sc_counter *counter)
{
    return has_version_1_layout(counter) ? field_at(counter, offsetof(sc_counter, processors))
                                         : high_half_of_inexact(counter);
}

enum { UPDATES_UNDER_WAY = 0xffff, ONE_UPDATE_BEGUN = 0x10000 };

#endif
