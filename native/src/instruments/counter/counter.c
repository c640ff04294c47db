/* Making a counter, adding to it and merging into it. counter_layout.h has the overview. */
#include "instruments/counter/counter.h"

#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "base/thread.h"
#include "base/words.h"
#include "instruments/counter/real_count.h"
#include "instruments/counter/uncertainty.h"
#include "instruments/counter/whole_count.h"
#include "instruments/per_cpu.h"
#include "schemes/scheme.h"
#include "schemes/states.h"

void sc_counter_init(sc_counter *counter, const sc_scheme *scheme)
{
    bool probabilistic = is_probabilistic(scheme);
    *counter = (sc_counter){.gate = probabilistic ? SC_IMPL_PROBABILISTIC : 0,
                            .layout = probabilistic ? LAYOUT_PROBABILISTIC : LAYOUT_WHOLE,
                            .scheme = *scheme};
}

uint64_t sc_counter_size(const struct series_plan *plan)
{
    uint64_t cells = plan->scheme.kind == SC_PER_CPU ? plan->processors : 0;
    return sizeof(sc_counter) + cells * sizeof(struct processor_cell);
}

void sc_counter_make(void *series, const struct series_plan *plan)
{
    sc_counter *counter = series;
    sc_counter_init(counter, &plan->scheme);
    if (plan->version_1) {
        counter->layout = LAYOUT_VERSION_1;
    } else if (plan->scheme.kind == SC_PER_CPU) {
        counter->layout = LAYOUT_PER_CPU;
        counter->processors = plan->processors;
    }
}

sc_counter *sc_counter_new(const sc_scheme *scheme)
{
    struct series_plan plan = {.scheme = scheme != NULL ? *scheme : sc_scheme_default()};
    if (!sc_scheme_is_valid(&plan.scheme)) {
        errno = EINVAL;
        return NULL;
    }
    if (plan.scheme.kind == SC_PER_CPU)
        plan.processors = sc_impl_processors();
    sc_counter *counter = aligned_alloc(SC_IMPL_CACHE_LINE, sc_counter_size(&plan));
    if (counter != NULL)
        sc_counter_make(memset(counter, 0, sc_counter_size(&plan)), &plan);
    return counter;
}

void sc_counter_free(sc_counter *counter)
{
    free(counter);
}

/* Adding */

/* Adds to a counter whose scheme is not probabilistic. */
static void add_whole(sc_counter *counter, uint64_t amount)
{
    if (SC_IMPL_RARELY(!sc_whole_add(counter, amount)))
        add_fraction(counter, (double)amount);
}

/* Adds an estimate, with its variance and gap, as one inexact update. A probabilistic scheme
 * adds `weight`, Real adds both `count` and `weight`, and the others add `count`. */
static void add_uncertain(sc_counter *counter, uint64_t count, double weight, double variance,
                          double gap)
{
    sc_begin_inexact_update(counter);
    add_to_double(&counter->variance, variance);
    sc_raise_max_gap(counter, gap);
    if (is_probabilistic(&counter->scheme))
        sc_state_add_shared(&counter->scheme, &counter->state, weight);
    else
        add_whole(counter, count);
    if (counter->scheme.kind == SC_REAL)
        add_fraction(counter, weight);
    /* A racing reset may have subtracted this variance while the amount went to the new count. */
    raise_to(&counter->variance, bits_of(variance));
    sc_end_inexact_update(counter, gap);
}

void sc_counter_add_leftover(sc_counter *counter, sc_leftover leftover)
{
    if (leftover.weight > 0)
        add_uncertain(counter, 0, leftover.weight, leftover.gap * leftover.gap, leftover.gap);
}

__attribute__((noinline)) static void add_to_state(sc_counter *counter, double weight)
{
    uint64_t *word = &counter->state;
    sc_counter_add_leftover(counter,
                            sc_shared_word_add(&counter->scheme, word, LOAD(word), weight));
}

__attribute__((noinline)) static void advance(sc_counter *counter, uint64_t seen, uint64_t draw)
{
    sc_leftover leftover =
        sc_shared_word_inc(&counter->scheme, &counter->state, seen, seeded(draw));
    if (SC_IMPL_RARELY(leftover.weight > 0))
        sc_counter_add_leftover(counter, leftover);
}

/* The slow path of sc_counter_inc for a probabilistic scheme: the event may advance the state
 * from `seen`. While the count is small every event does, so that case is handled first. The
 * name is fixed, because released headers call it. */
void sc_impl_counter_climb(sc_counter *counter, uint64_t seen, uint64_t draw)
{
    if (draw == 0 || !sc_impl_counts_by_ones(&counter->scheme, seen) ||
        !PUBLISH(&counter->state, &(uint64_t){seen}, seen + 1))
        advance(counter, seen, draw);
    else
        sc_impl_thread.small_streak = 1;
}

void sc_counter_add(sc_counter *counter, uint64_t amount)
{
    if (amount == 1)
        sc_counter_inc(counter);
    else if (amount > 1 && is_probabilistic(&counter->scheme))
        add_to_state(counter, (double)amount);
    else if (amount > 1)
        add_whole(counter, amount);
}

sc_status sc_counter_add_real(sc_counter *counter, double amount)
{
    if (SC_IMPL_RARELY(!(amount >= 0 && amount <= DBL_MAX)))
        return SC_BAD_AMOUNT;
    if (is_whole(amount))
        sc_counter_add(counter, (uint64_t)amount);
    else if (counter->scheme.kind == SC_REAL)
        add_fraction(counter, amount);
    else
        return SC_BAD_AMOUNT;
    return SC_OK;
}

/* Merging */

/* Rounds up or down at random, so that the mean of the result is `value`. Saturates. */
static uint64_t rounded_at_random(double value)
{
    if (!(value < 0x1p64))
        return UINT64_MAX;
    return (uint64_t)value +
           (value != floor(value) && wins(sc_impl_random(), value - floor(value)));
}

void sc_counter_merge(sc_counter *counter, const sc_reading *reading, const sc_scheme *source)
{
    const sc_scheme *scheme = &counter->scheme;
    bool probabilistic = is_probabilistic(scheme), real = scheme->kind == SC_REAL;
    double value = fmin(fmax(reading->value, 0), DBL_MAX);
    double variance = fmax(reading->stddev * reading->stddev, 0);
    bool exact = reading->exact && !reading->saturated && variance == 0;
    double rounded_off = real ? 0 : value - floor(value);
    if (probabilistic && source != NULL && sc_scheme_equal(scheme, source)) {
        /* The scheme's bound already allows for merges of its own counters. */
        double allowed = sc_scheme_stddev(scheme, value);
        variance = reading->stddev > allowed
                       ? (reading->stddev - allowed) * (reading->stddev + allowed)
                       : 0;
    } else {
        variance += rounded_off * (1 - rounded_off);
    }

    uint64_t count = 0;
    if (!probabilistic && (reading->whole || !real || is_whole(value))) {
        count = reading->whole ? reading->count : rounded_at_random(value);
        value = 0;
    }
    /* An infinite gap is how a counter remembers that it was given a saturated reading. */
    double gap = reading->saturated ? INFINITY : fmin(fmax(reading->gap, 1), 0x1p1023);
    if (!exact || rounded_off != 0)
        add_uncertain(counter, count, value, variance, gap);
    else if (probabilistic)
        add_to_state(counter, value);
    else if (value > 0)
        add_fraction(counter, value);
    else
        add_whole(counter, count);
}
