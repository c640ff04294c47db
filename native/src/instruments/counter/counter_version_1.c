#include "instruments/counter/counter_version_1.h"

#include <math.h>

#include "base/words.h"
#include "instruments/counter/uncertainty.h"
#include "schemes/reading.h"
#include "schemes/scheme.h"
#include "schemes/states.h"

static uint32_t *resets_under_way(const sc_counter *counter)
{
    return high_half_of_inexact(counter);
}

uint64_t sc_version_1_count(const sc_counter *counter)
{
    uint64_t count = saturating_sum(ACQUIRE(&counter->events), ACQUIRE(&counter->state));
    count = saturating_sum(count, ACQUIRE(&counter->steps));
    return count < counter->scheme.top ? count : counter->scheme.top;
}

static sc_reading reading_of(const sc_scheme *scheme, uint64_t events, uint64_t state,
                             const struct uncertainty *uncertainty)
{
    uint64_t count = saturating_sum(events, saturating_sum(state, uncertainty->steps));
    sc_reading reading =
        is_probabilistic(scheme) ? sc_state_read(scheme, state) : sc_whole_reading(scheme, count);
    sc_add_uncertainty(&reading, uncertainty);
    return reading;
}

sc_reading sc_version_1_read(const sc_counter *counter)
{
    struct uncertainty before = sc_uncertainty_before(counter);
    uint64_t events = ACQUIRE(&counter->events), state = ACQUIRE(&counter->state);
    struct uncertainty after = sc_uncertainty_after(counter, &before);
    return reading_of(&counter->scheme, events, state, &after);
}

sc_reading sc_version_1_read_lifetime(const sc_counter *counter)
{
    enum { ATTEMPTS = 500 }; /* a few microseconds: longer than a running reset takes */
    sc_reading reading;
    uint64_t reset_total;
    bool settled = false;
    for (int attempt = 0; attempt < ATTEMPTS && !settled; attempt++) {
        reset_total = ACQUIRE(&counter->reset_total);
        reading = sc_version_1_read(counter);
        settled = ACQUIRE(resets_under_way(counter)) == 0 &&
                  ACQUIRE(&counter->reset_total) == reset_total;
    }
    double earlier = double_of(reset_total);
    reading.value += earlier;
    reading.count = saturating_sum(
        reading.count, earlier < 0x1p64 && earlier >= 0 ? (uint64_t)earlier : UINT64_MAX);
    reading.exact &= settled && earlier < 0x1p53;
    sc_add_reset_uncertainty(&reading, counter);
    return reading;
}

static sc_reading take_contents(sc_counter *counter)
{
    struct uncertainty before = sc_uncertainty_before(counter);
    /* Between zeroing the max gap and taking the count, an inexact count would look exact. So
     * the reset is itself an inexact update. */
    bool had_gap = before.max_gap != 0;
    if (had_gap) {
        sc_begin_inexact_update(counter);
        before.max_gap = ORDERED_EXCHANGE(max_gap_of(counter), 0);
    }
    stop_sampling(counter);
    double variance = double_of(ORDERED_EXCHANGE(&counter->variance, 0)) +
                      (double)ORDERED_EXCHANGE(&counter->step_variance, 0);
    uint64_t steps = ORDERED_EXCHANGE(&counter->steps, 0);
    uint64_t state = ORDERED_EXCHANGE(&counter->state, 0);
    uint64_t events = ORDERED_EXCHANGE(&counter->events, 0);

    /* Uncertainty that arrived during the reset may belong to the old count or to the new one,
     * so both keep it. */
    struct uncertainty taken = sc_uncertainty_after(counter, &before);
    taken.variance += variance;
    taken.steps = steps;
    if (had_gap)
        sc_end_inexact_update(counter, 0);
    return reading_of(&counter->scheme, events, state, &taken);
}

/* Returns the new reset total. An integer total is rounded up, so that the lifetime total does
 * not fall above 2^53, where doubles cannot hold every integer. */
static double reset_total_with(double earlier, const sc_reading *taken)
{
    double sum = earlier + taken->value;
    if (taken->whole && earlier >= 0 && earlier < 0x1p64)
        while (sum < 0x1p64 && (uint64_t)sum < saturating_sum((uint64_t)earlier, taken->count))
            sum = nextafter(sum, INFINITY);
    return sum;
}

sc_reading sc_version_1_reset(sc_counter *counter)
{
    uint32_t *resets = resets_under_way(counter), under_way = ORDERED_ADD(resets, 1) + 1;
    sc_reading taken = take_contents(counter);
    sc_uncertainty_add_to_reset_total(counter, &taken);
    uint64_t seen = LOAD(&counter->reset_total);
    while (
        !PUBLISH(&counter->reset_total, &seen, bits_of(reset_total_with(double_of(seen), &taken))))
        continue;
    /* Stop at 0, since a clearing may already have written this reset off. */
    while (under_way != 0 && !PUBLISH(resets, &under_way, under_way - 1))
        continue;
    return taken;
}

/* Writes off the inexact updates and the resets that are under way, since their processes may be
 * dead, and sets the max gap to 0. */
static void clear_inexact(sc_counter *counter, const struct clearing *clearing)
{
    uint32_t *updates = inexact_updates_of(counter), seen = ACQUIRE(updates);
    if ((seen & UPDATES_UNDER_WAY) != 0 && is_still_clearing(clearing))
        PUBLISH(updates, &seen, (seen | UPDATES_UNDER_WAY) + 1);
    sc_clear_word(&counter->inexact, clearing);
    stop_sampling(counter);
}

void sc_version_1_clear(sc_counter *counter, const struct clearing *clearing)
{
    uint64_t *const counts[] = {&counter->steps, &counter->state, &counter->events,
                                &counter->reset_total};
    for (size_t at = 0; at < sizeof counts / sizeof *counts; at++)
        sc_clear_word(counts[at], clearing);
    sc_variances_clear(counter, clearing);
    clear_inexact(counter, clearing);
}

bool sc_version_1_is_valid(const sc_counter *counter, const sc_scheme *scheme)
{
    return has_version_1_layout(counter) && memcmp(&counter->scheme, scheme, sizeof *scheme) == 0 &&
           double_of(LOAD(&counter->reset_total)) >= 0 &&
           (!is_probabilistic(&counter->scheme) ||
            sc_impl_state_reaches(&counter->scheme, LOAD(&counter->state)));
}
