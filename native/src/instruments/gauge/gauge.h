/*
 * Writing to a gauge, inline so that the bindings pay for no call. gauge_shares.h has the
 * overview.
 *
 * Unlike the public functions these accept NaN, as prometheus_client's gauges do.
 */
#ifndef SC_GAUGE_H
#define SC_GAUGE_H

#include "base/pair.h"
#include "instruments/gauge/gauge_shares.h"

typedef enum gauge_change { GAUGE_SET, GAUGE_ADD } gauge_change;

/* Returns the memory of the pool that holds the gauge's shares, or NULL if it has no shares. The
 * result does not change, so callers may cache it. */
static inline struct sc_pool_memory *gauge_pool_memory(const sc_gauge *gauge)
{
    return gauge->mode.combine != SC_COMBINE_NONE ? sc_impl_pool_memory_of(gauge) : NULL;
}

static inline void change_word(uint64_t *word, gauge_change change, double number)
{
    if (change == GAUGE_SET)
        __atomic_store_n(word, bits_of(number), __ATOMIC_RELEASE);
    else
        add_to_double(word, number);
}

/* For `latest`, records that this share was written last. Writes are ordered by a sequence
 * number, because a clock can be set back, and starts again after a reboot. A process that also
 * made the previous write keeps its number, so a single writer does not write the gauge's own
 * cache line. */
static inline void record_latest_write(sc_gauge *gauge, struct gauge_share *share)
{
    if (gauge->mode.combine != SC_COMBINE_LATEST)
        return;
    uint64_t sequence = LOAD(&share->sequence);
    if (SC_IMPL_RARELY(sequence == 0 || sequence != ACQUIRE(&gauge->write_sequence)))
        raise_to(&share->sequence, ORDERED_ADD(&gauge->write_sequence, 1) + 1);
}

/* Whether this process has begun `share` since the gauge was last cleared. `share` may be NULL,
 * or a pointer that the caller cached at any time, even before a fork. */
static inline bool is_own_share(const sc_gauge *gauge, const struct sc_pool_memory *pool_memory,
                                const struct gauge_share *share)
{
    uint64_t lease = LOAD(pool_memory->lease);
    return share != NULL && lease != 0 &&
           (ACQUIRE(&share->tag) ^ tag_for(lease, short_generation_of(gauge))) >>
                   CARRIED_INDEX_BITS ==
               0;
}

/* The same, but an unwritten share counts too. */
static inline bool is_own_or_unwritten_share(const sc_gauge *gauge,
                                             const struct sc_pool_memory *pool_memory,
                                             const struct gauge_share *share)
{
    uint64_t lease = LOAD(pool_memory->lease), tag = share != NULL ? ACQUIRE(&share->tag) : 0;
    return lease != 0 && token_of(tag) == token_of(lease) &&
           has_short_generation(tag, short_generation_of(gauge));
}

/* Returns the share of this process's slot, or NULL. Another process may have written it last,
 * so check it with is_own_share. `pool_memory` may be NULL. */
static inline struct gauge_share *share_of_own_slot(const sc_gauge *gauge,
                                                    const struct sc_pool_memory *pool_memory)
{
    return pool_memory != NULL
               ? find_share_fast(gauge, pool_memory, process_slot_of(ACQUIRE(pool_memory->lease)))
               : NULL;
}

/* The fast path of a write, which takes no lock. `candidate` is a result of share_of_own_slot,
 * which the caller may have cached. Returns false, having done nothing, if the write needs
 * sc_impl_gauge_begin_share. It does not check gauge_ignores_sets. */
static inline bool gauge_try_fast_write(sc_gauge *gauge, const struct sc_pool_memory *pool_memory,
                                        struct gauge_share *candidate, gauge_change change,
                                        double number)
{
    if (pool_memory == NULL) {
        change_word(&gauge->value, change, number);
        return true;
    }
    if (SC_IMPL_RARELY(!is_own_share(gauge, pool_memory, candidate)))
        return false;
    change_word(&candidate->value, change, number);
    record_latest_write(gauge, candidate);
    return true;
}

/* The slow path of a write: begins this process's share at `number`, or applies the change if
 * another thread has just begun it. It fails as sc_gauge_set does. */
extern __attribute__((visibility("default"))) sc_status sc_impl_gauge_begin_share(
    sc_gauge *gauge, struct sc_pool_memory *pool_memory, gauge_change change, double number);

/* A family's overflow series stands for many gauges. Their adds make a meaningful total, but a set
 * would replace it with the value of one of them, so such a gauge ignores sets. The mark is the top
 * bit of the write sequence, which counting never reaches, and which release 1.1 accepts. */
#define IGNORES_SETS (UINT64_C(1) << 63)

static inline bool gauge_ignores_sets(const sc_gauge *gauge)
{
    return LOAD(&gauge->write_sequence) & IGNORES_SETS;
}

static inline void gauge_ignore_sets(sc_gauge *gauge)
{
    if (!gauge_ignores_sets(gauge))
        __atomic_fetch_or(&gauge->write_sequence, IGNORES_SETS, __ATOMIC_RELAXED);
}

static inline sc_status gauge_write(sc_gauge *gauge, struct sc_pool_memory *pool_memory,
                                    gauge_change change, double number)
{
    if (SC_IMPL_RARELY(change == GAUGE_SET && gauge_ignores_sets(gauge)))
        return SC_OK;
    return gauge_try_fast_write(gauge, pool_memory, share_of_own_slot(gauge, pool_memory), change,
                                number)
               ? SC_OK
               : sc_impl_gauge_begin_share(gauge, pool_memory, change, number);
}

/* Gives this process a share at 0, if it has none. For `min`, `max` and `latest` the share is
 * unwritten, so any share that has been written still wins. */
SC_API sc_status sc_impl_gauge_join(sc_gauge *gauge);

/* Gives this process an unwritten share that holds `value`, if it has no share. */
SC_API sc_status sc_impl_gauge_join_unwritten(sc_gauge *gauge, double value);

/* Sets `*value` to this process's share, or to `otherwise` if it has none. For a gauge without
 * shares, sets it to the gauge's value. */
SC_API sc_status sc_impl_gauge_read_own(const sc_gauge *gauge, double otherwise, double *value);

/*
 * Adds to a gauge in a way that can be undone safely, as `track()` must when its block ends.
 *
 * An *epoch* is the word that follows a value: the gauge's generation, or the share's tag. It
 * changes when the series is cleared, and a forked child's share has another. The first add
 * passes NO_EPOCH and gets the present epoch back. The add that undoes it passes that epoch, and
 * is dropped if the epoch is over, because the first add is then no longer in the value.
 *
 * Returns the epoch in which it added. Returns NO_EPOCH, having done nothing, if the epoch is
 * over or this process has not begun its share.
 */
#define NO_EPOCH UINT64_MAX

static inline uint64_t gauge_add_in_epoch(sc_gauge *gauge, const struct sc_pool_memory *pool_memory,
                                          struct gauge_share *candidate, double amount,
                                          uint64_t epoch)
{
    while (pool_memory == NULL || is_own_share(gauge, pool_memory, candidate)) {
        uint64_t *pair = pool_memory != NULL ? &candidate->value : &gauge->value;
        uint64_t present = ACQUIRE(&pair[1]), value = LOAD(&pair[0]);
        if (epoch != NO_EPOCH ? present != epoch : pool_memory != NULL && present == 0)
            break;
        if (compare_and_swap_pair(pair, value, present, bits_of(double_of(value) + amount),
                                  present)) {
            if (pool_memory != NULL)
                record_latest_write(gauge, candidate);
            return present;
        }
    }
    return NO_EPOCH;
}

#endif
