/*
 * A key counter's exact total, which is no point of contention.
 *
 * The total is the sum of up to 64 *stripes*, each on a cache line of its own, and a writer adds to
 * the one that its processor's number chooses. A stripe's `events` is salted as a miss cell is
 * (key_table.h), so a reset empties the total and the keys at the same instant. A writer counts its
 * key only in the generation in which it added to the total, so the two always agree.
 *
 * Exporters need a total that a reset does not lower. So whoever renews a stale stripe moves its
 * events to its `reset_total`, in one 16-byte compare-and-swap.
 *
 * An ordinary stripe holds less than 2^57 events. What does not fit there goes to one more stripe,
 * in the header, which holds less than 2^63 and refuses the rest. So their sum fits in 64 bits.
 */
#ifndef SC_KEY_TOTAL_H
#define SC_KEY_TOTAL_H

#include "instruments/keys/key_table.h"
#include "instruments/per_cpu.h"

enum { MAX_STRIPES = 64 };
#define MAX_STRIPE_EVENTS (MAX_SALTED_COUNT / MAX_STRIPES)

static inline struct key_stripe *stripe_at(const sc_key_counter *counter, size_t index)
{
    return (struct key_stripe *)(void *)((char *)counter->header +
                                         (1 + index) * SC_IMPL_CACHE_LINE);
}

/* The slow path of add_to_total, which handles every case. */
bool sc_key_total_add(sc_key_counter *counter, uint64_t amount, struct key_generation *generation);

/* Adds to the total, and sets `generation` to the one in which it did. Returns false, having added
 * nothing, if the total cannot hold the amount. */
static inline bool add_to_total(sc_key_counter *counter, uint64_t amount,
                                struct key_generation *generation)
{
    uint64_t *events = &stripe_at(counter, recent_processor() & (counter->stripes - 1))->events;
    struct key_generation now = current_generation(counter);
    uint64_t seen = LOAD_IN_ORDER(events);
    if (!is_stale(seen, now.salt) && amount <= MAX_STRIPE_EVENTS &&
        (seen - now.salt) / 2 <= MAX_STRIPE_EVENTS - amount && is_current(counter, now) &&
        SWAP_IN_ORDER(events, &seen, seen + 2 * amount)) {
        *generation = now;
        return true;
    }
    struct key_generation later;
    bool added = sc_key_total_add(counter, amount, &later);
    *generation = later;
    return added;
}

/* Renews every stale stripe. It stops early if the generation is no longer current. */
void sc_key_total_renew(sc_key_counter *counter, struct key_generation generation);

struct key_totals {
    uint64_t generation; /* the one that both totals belong to */
    uint64_t events;     /* since the last reset */
    uint64_t lifetime;   /* with those that resets have taken away */
};

struct key_totals sc_key_totals(const sc_key_counter *counter);

#endif
