#include "instruments/keys/key_total.h"

#include "base/words.h"

/* Returns the reset total that a stale stripe will have once it is renewed. */
static uint64_t next_reset_total(struct key_stripe stale, struct key_generation generation)
{
    if (generation.number & BEGAN_WITH_CLEARING)
        return 0;
    return saturating_sum(stale.reset_total,
                          count_in(stale.events, salt_of(generation.number - 1)));
}

/* Returns the stripe's `events` word, after renewing it if it was stale. The word means nothing
 * unless the generation is still current afterwards. */
static uint64_t renewed_events(sc_key_counter *counter, struct key_stripe *stripe,
                               struct key_generation generation)
{
    for (;;) {
        struct key_stripe seen = {.events = LOAD_IN_ORDER(&stripe->events)};
        if (!is_stale(seen.events, generation.salt))
            return seen.events;
        seen.reset_total = LOAD_IN_ORDER(&stripe->reset_total);
        if (!is_current(counter, generation))
            return seen.events;
        compare_and_swap_pair(&stripe->events, seen.events, seen.reset_total,
                              salted_count(0, generation.salt), next_reset_total(seen, generation));
    }
}

static bool add_to_stripe(sc_key_counter *counter, struct key_stripe *stripe, uint64_t limit,
                          uint64_t amount, struct key_generation *generation)
{
    for (;;) {
        *generation = current_generation(counter);
        uint64_t seen = renewed_events(counter, stripe, *generation);
        if (!is_current(counter, *generation))
            continue;
        if (saturating_sum(count_in(seen, generation->salt), amount) > limit)
            return false;
        if (SWAP_IN_ORDER(&stripe->events, &seen, seen + 2 * amount))
            return true;
    }
}

bool sc_key_total_add(sc_key_counter *counter, uint64_t amount, struct key_generation *generation)
{
    struct key_stripe *own = stripe_at(counter, recent_processor() & (counter->stripes - 1));
    return add_to_stripe(counter, own, MAX_STRIPE_EVENTS, amount, generation) ||
           add_to_stripe(counter, &counter->header->large_amounts, MAX_SALTED_COUNT, amount,
                         generation);
}

void sc_key_total_renew(sc_key_counter *counter, struct key_generation generation)
{
    renewed_events(counter, &counter->header->large_amounts, generation);
    for (size_t index = 0; index < counter->stripes; index++)
        renewed_events(counter, stripe_at(counter, index), generation);
}

static void add_stripe(const struct key_stripe *stripe, struct key_generation generation,
                       struct key_totals *totals)
{
    /* Renewing changes both words, at most once in a generation. So a reset total is the old one
     * if the stripe is stale after it was loaded, and the new one if it was fresh before. */
    struct key_stripe seen = {.reset_total = LOAD_IN_ORDER(&stripe->reset_total)};
    seen.events = LOAD_IN_ORDER(&stripe->events);
    uint64_t reset_total = is_stale(seen.events, generation.salt)
                               ? next_reset_total(seen, generation)
                               : LOAD_IN_ORDER(&stripe->reset_total);
    uint64_t events = count_in(seen.events, generation.salt);
    totals->events = saturating_sum(totals->events, events);
    totals->lifetime = saturating_sum(totals->lifetime, saturating_sum(events, reset_total));
}

struct key_totals sc_key_totals(const sc_key_counter *counter)
{
    for (;;) {
        struct key_generation generation = current_generation(counter);
        struct key_totals totals = {.generation = generation.number};
        add_stripe(&counter->header->large_amounts, generation, &totals);
        for (size_t index = 0; index < counter->stripes; index++)
            add_stripe(stripe_at(counter, index), generation, &totals);
        if (is_current(counter, generation))
            return totals;
    }
}

uint64_t sc_key_counter_total(const sc_key_counter *counter)
{
    return sc_key_totals(counter).events;
}
