/*
 * The memory of a counter. Start here to learn how counters work.
 *
 * A counter is two cache lines. Every event reads the first and almost none writes it, so each
 * core keeps its own copy. The second holds the count. The struct is compiled into users'
 * programs and stored in pool files, so it can neither grow nor be rearranged. Schemes therefore
 * reuse each other's fields, and the functions below give each use its own name.
 *
 *     byte  field            Exact, Adaptive, PerCPU   Real               probabilistic
 *        0  gate, layout, processors: in every scheme, they choose the path that an event takes
 *        8  scheme           its first 32 bytes        the same           all 48 bytes
 *       40   .halving_rate   steps at the last reset   -                  (scheme)
 *       48   .reciprocal     [ the offset's magnitude  [ the same         (scheme)
 *       56  reset_total      [ its sign, reset total   [ the same         -
 *     ------------------------------------------------------------------------------------------
 *       64  events           single events             the same           [ reset total
 *       72  state            larger amounts            the same           [ state
 *       80  steps            Adaptive's steps          -                  -
 *       88  variance         in every scheme, the variance that merges added
 *       96  inexact          in every scheme, whether chance had a part in the count
 *      104  window           Adaptive's window         reset variance     -
 *      112  step_variance    variance of the steps     [ reset total      -
 *      120  reset_variance   reset variance            [ sum of fractions reset variance
 *
 * The *offset* is a signed term of a whole count. A reset sets it to minus the other terms.
 * The *reset total* is what resets have taken away, and the *reset variance* is its variance.
 * Exporters report the *lifetime* total, which is the count plus the reset total, because their
 * counters must never fall. Each bracket is a pair of words that one 16-byte compare-and-swap
 * replaces. That is how a reset moves the count into the reset total in a single step.
 *
 * Each mechanism has an overview of its own:
 *
 *     whole_count.h         the integer count of Exact, Adaptive, PerCPU and Real
 *     real_count.h          a probabilistic scheme's state, and Real's fractions
 *     adaptive.c            when Adaptive samples, and by how much
 *     processor_cell below  PerCPU
 *     uncertainty.h         how a counter knows whether it is exact
 *     counter_reading.h     reading and resetting
 *     local.c               LocalCounter
 *     counter_version_1.h   the older layout of release 1.0's pools, which you can skip
 */
#ifndef SC_COUNTER_LAYOUT_H
#define SC_COUNTER_LAYOUT_H

#include "scalable_counters/counter.h"

_Static_assert(sizeof(sc_counter) == 128 && offsetof(sc_counter, events) == 64 &&
                   offsetof(sc_counter, reset_total) == 56 && offsetof(sc_counter, inexact) == 96,
               "counters are stored in pool files");

/* The values of `layout`. Any two differ in at least two bits, so that a file with one damaged
 * bit is refused and not misread. */
enum {
    LAYOUT_VERSION_1 = 0, /* see counter_version_1.h */
    LAYOUT_PROBABILISTIC = 0x3,
    LAYOUT_WHOLE = 0x5,
    LAYOUT_WHOLE_FULL = 0x6, /* `state` could wrap, so amounts now go to the offset */
    LAYOUT_PER_CPU = SC_IMPL_PER_CPU
};

/* Adaptive's largest step. It checks for contention only when it writes, and it promises to
 * count every event again within 50,000 events of the contention ending. With a larger step,
 * that many events could pass with too few writes to notice. */
#define SC_MAX_STEP 1024

/*
 * PerCPU: an exact counter in which writers on different processors share no cache line.
 *
 * The counter's two cache lines are followed by one cell for each processor:
 *
 *     | sc_counter | cell 0: plain, atomic | cell 1: plain, atomic | ...
 *
 * An event adds to `plain` in its processor's cell, with an ordinary add inside a restartable
 * sequence. A thread that cannot do so uses fetch-and-add on `atomic`. per_cpu.h explains both,
 * and why they need separate words. A reader adds up both words of every cell.
 *
 * The words only ever rise, and only code that runs on a cell's processor writes `plain`. So a
 * reset writes no cell, and lowers the offset instead (whole_count.h). An add takes effect in
 * one instruction, so a writer that is killed or stalled has either counted its event or not,
 * and holds up no one.
 *
 * native/models/reset.pml checks both sorts of writer against resets. test_per_cpu.c moves,
 * signals and kills real writers.
 */
struct SC_IMPL_CACHE_LINE_ALIGNED processor_cell {
    uint64_t plain, atomic;
};

/* A count and its reset total, as they were at one moment. */
struct totals {
    uint64_t now, reset_total;
};

static inline bool has_version_1_layout(const sc_counter *counter)
{
    return SC_IMPL_LOAD(&counter->layout) == LAYOUT_VERSION_1;
}

/* The address of a field. It drops `const`, so that one accessor serves readers and writers. */
static inline void *field_at(const sc_counter *counter, size_t offset)
{
    return (char *)(uintptr_t)counter + offset;
}

static inline struct processor_cell *cells_of(const sc_counter *counter)
{
    return field_at(counter, sizeof *counter);
}

/* Only probabilistic schemes use the last two words of an sc_scheme. In other counters they hold
 * `steps_at_reset` and the first word of the whole pair. */
enum { SCHEME_BYTES_IN_USE = offsetof(sc_scheme, halving_rate) };

/* For Adaptive, what `steps` was at the last reset. The count includes a step if `steps` is
 * higher. */
static inline uint64_t *steps_at_reset_of(const sc_counter *counter)
{
    return field_at(counter, offsetof(sc_counter, scheme.halving_rate));
}

/* The offset, and then its sign with the reset total. See whole_count.h. */
static inline uint64_t *whole_pair_of(const sc_counter *counter)
{
    return field_at(counter, offsetof(sc_counter, scheme.reciprocal));
}

/* The reset total, and then a probabilistic state or the sum of Real's fractions. See
 * real_count.h. */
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

/* The low half of `inexact`. See uncertainty.h. */
static inline uint32_t *max_gap_of(const sc_counter *counter)
{
    return field_at(counter, offsetof(sc_counter, inexact));
}

static inline uint32_t *high_half_of_inexact(const sc_counter *counter)
{
    return field_at(counter, offsetof(sc_counter, inexact) + sizeof(uint32_t));
}

/* The counts of inexact updates (uncertainty.h): those under way in the low 16 bits, and all
 * that have begun in the high 16. Version 1 keeps them in another field. */
static inline uint32_t *inexact_updates_of(const sc_counter *counter)
{
    if (has_version_1_layout(counter))
        return field_at(counter, offsetof(sc_counter, processors));
    return high_half_of_inexact(counter);
}

enum { UPDATES_UNDER_WAY = 0xffff, ONE_UPDATE_BEGUN = 0x10000 };

#endif
