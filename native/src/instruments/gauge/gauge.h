/* Writing to a gauge, inline for the bindings. Any number may be written here, NaN too. */
#ifndef SC_GAUGE_H
#define SC_GAUGE_H

#include "base/pair.h"
#include "instruments/gauge/gauge_shares.h"

typedef enum gauge_change { GAUGE_SET, GAUGE_ADD } gauge_change;

/* The pool that holds the gauge's shares, or NULL if it is one value. Callers may keep this. */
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

/* Turns, not a clock, which can be set back and starts again at a reboot. A process that writes
 * twice running needs no new one. */
static inline void record_latest_write(sc_gauge *gauge, struct gauge_share *share)
{
    if (gauge->mode.combine != SC_COMBINE_LATEST)
        return;
    uint64_t sequence = LOAD(&share->sequence);
    if (SC_IMPL_RARELY(sequence == 0 || sequence != ACQUIRE(&gauge->write_sequence)))
        raise_to(&share->sequence, ORDERED_ADD(&gauge->write_sequence, 1) + 1);
}

/* Whether the share is this process's, and written since the gauge was last cleared. It may be
 * NULL, or one that the caller has kept from any earlier time. */
static inline bool is_own_share(const sc_gauge *gauge, const struct sc_pool_memory *pool_memory,
                                const struct gauge_share *share)
{
    uint64_t lease = LOAD(pool_memory->lease);
    return share != NULL && lease != 0 &&
           (ACQUIRE(&share->tag) ^ tag_for(lease, short_generation_of(gauge))) >>
                   CARRIED_INDEX_BITS ==
               0;
}

/* The share of this process's slot, whoever wrote it last, or NULL. `host` may be NULL. */
static inline struct gauge_share *share_of_own_slot(const sc_gauge *gauge,
                                                    const struct sc_pool_memory *pool_memory)
{
    return pool_memory != NULL
               ? find_share_fast(gauge, pool_memory, process_slot_of(ACQUIRE(pool_memory->lease)))
               : NULL;
}

/* The write that cannot fail. If it returns false it did nothing, and sc_impl_gauge_begin_share
 * must do the work. */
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

extern __attribute__((visibility("default"))) sc_status sc_impl_gauge_begin_share(
    sc_gauge *gauge, struct sc_pool_memory *pool_memory, gauge_change change, double number);

static inline sc_status gauge_write(sc_gauge *gauge, struct sc_pool_memory *pool_memory,
                                    gauge_change change, double number)
{
    return gauge_try_fast_write(gauge, pool_memory, share_of_own_slot(gauge, pool_memory), change,
                                number)
               ? SC_OK
               : sc_impl_gauge_begin_share(gauge, pool_memory, change, number);
}

/* Gives this process a share at 0 if it has none. Under `latest`, that does not count as a write.
 */
SC_API sc_status sc_impl_gauge_join(sc_gauge *gauge);

/* This process's share, or `otherwise`. For a gauge without shares, its value. */
SC_API sc_status sc_impl_gauge_read_own(const sc_gauge *gauge, double otherwise, double *value);

/* The word after a value, its generation or its tag, names the value's epoch. That ends when the
 * series is removed, and a forked child has its own, so nothing that was added is taken away twice.
 * This adds in the epoch given, or with NO_EPOCH in the present one, which it returns. It returns
 * NO_EPOCH and does nothing if the epoch is over, or if this process has no share. */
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
