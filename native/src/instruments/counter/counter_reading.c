/* counter_reading.h has the overview of reading and resetting. */
#include "instruments/counter/counter_reading.h"

#include <float.h>

#include "base/words.h"
#include "instruments/counter/counter_set.h"
#include "instruments/counter/counter_version_1.h"
#include "instruments/counter/real_count.h"
#include "instruments/counter/uncertainty.h"
#include "instruments/counter/whole_count.h"
#include "schemes/reading.h"
#include "schemes/scheme.h"
#include "schemes/states.h"

static bool has_whole_count(const sc_counter *counter)
{
    return !is_probabilistic(&counter->scheme);
}

static bool has_real_count(const sc_counter *counter)
{
    return !counts_in_integers(&counter->scheme);
}

/* Makes a reading from the integer count and from `word`, which is a state or Real's fractions. */
static sc_reading reading_of(const sc_scheme *scheme, uint64_t whole, uint64_t word)
{
    if (counts_in_integers(scheme))
        return sc_whole_reading(scheme, whole);
    if (scheme->kind != SC_REAL)
        return sc_state_read(scheme, word);
    double value = (double)whole + double_of(word);
    return (sc_reading){
        .value = value, .gap = 1, .exact = value < DBL_MAX, .saturated = value >= DBL_MAX};
}

/* Turns a reading of the count into one of the lifetime total. */
static void add_reset_total(sc_reading *reading, const sc_scheme *scheme, struct totals whole,
                            struct totals real)
{
    uint64_t count = saturating_sum(whole.reset_total, whole.now);
    double earlier = double_of(real.reset_total);
    /* Each sum is rounded as a reset would round it, so a reset does not move the total. */
    if (reading->whole) {
        reading->count = count;
        reading->value = (double)count;
        reading->exact &= whole.reset_total < EXACT_RESET_TOTAL_LIMIT && count < UINT64_MAX;
    } else if (scheme->kind == SC_REAL) {
        reading->value = (double)count + saturating_real_sum(earlier, double_of(real.now));
        reading->exact &= reading->value < DBL_MAX;
    } else {
        reading->value = saturating_real_sum(earlier, reading->value);
        reading->exact &= earlier < 0x1p53;
    }
}

static inline struct counter_sample read_counter(const sc_counter *counter, bool lifetime)
{
    struct uncertainty before = sc_uncertainty_before(counter);
    struct totals whole = {0}, real = {0};
    if (counter->scheme.kind == SC_REAL)
        sc_counter_load_both(counter, &whole, &real);
    else if (has_whole_count(counter))
        whole = sc_whole_totals(counter);
    else
        real = sc_real_totals(counter);
    struct uncertainty after = sc_uncertainty_after(counter, &before);
    sc_reading reading = reading_of(&counter->scheme, whole.now, real.now);
    sc_add_uncertainty(&reading, &after);
    if (lifetime) {
        add_reset_total(&reading, &counter->scheme, whole, real);
        sc_add_reset_uncertainty(&reading, counter);
        return (struct counter_sample){reading, 0};
    }
    return (struct counter_sample){reading,
                                   (double)whole.reset_total + double_of(real.reset_total)};
}

struct counter_sample sc_counter_sample(const sc_counter *counter, bool lifetime)
{
    if (!has_version_1_layout(counter))
        return read_counter(counter, lifetime);
    if (lifetime)
        return (struct counter_sample){sc_version_1_read_lifetime(counter), 0};
    double reset_total = double_of(ACQUIRE(&counter->reset_total));
    return (struct counter_sample){sc_version_1_read(counter), reset_total};
}

sc_reading sc_counter_read(const sc_counter *counter)
{
    return has_version_1_layout(counter) ? sc_version_1_read(counter)
                                         : read_counter(counter, false).reading;
}

__attribute__((noinline)) static double value_of_any_scheme(const sc_counter *counter)
{
    if (counts_in_integers(&counter->scheme))
        return (double)sc_impl_whole_count(counter);
    if (is_probabilistic(&counter->scheme))
        return sc_impl_state_estimate(&counter->scheme, LOAD(&counter->state));
    struct totals whole, fractions;
    sc_counter_load_both(counter, &whole, &fractions);
    return (double)whole.now + double_of(fractions.now);
}

double sc_counter_value(const sc_counter *counter)
{
    uint64_t count;
    if (counter->scheme.kind != SC_REAL && try_whole_count(counter, &count))
        return (double)count;
    return value_of_any_scheme(counter);
}

sc_reading sc_impl_counter_read_lifetime(const sc_counter *counter)
{
    return sc_counter_sample(counter, true).reading;
}

uint64_t sc_impl_counter_state(const sc_counter *counter)
{
    return has_whole_count(counter) ? sc_impl_whole_count(counter) : LOAD(&counter->state);
}

sc_reading sc_counter_reset(sc_counter *counter)
{
    if (has_version_1_layout(counter))
        return sc_version_1_reset(counter);
    /* Do this first, so that the lifetime total is not called exact if this process is killed
     * just after it has moved an inexact count. */
    sc_uncertainty_add_to_reset_total(counter,
                                      &(sc_reading){.exact = sc_counter_read(counter).exact});

    struct uncertainty before = sc_uncertainty_before(counter);
    stop_sampling(counter);
    uint64_t steps = ACQUIRE(&counter->steps);
    uint64_t whole = has_whole_count(counter) ? sc_whole_take(counter) : 0;
    uint64_t word = has_real_count(counter) ? sc_real_take(counter) : 0;
    /* Uncertainty that arrived during the reset may belong to the old count or to the new one,
     * so both keep it. */
    struct uncertainty after = sc_uncertainty_after(counter, &before);

    sc_reading taken = reading_of(&counter->scheme, whole, word);
    sc_add_uncertainty(&taken, &after);
    sc_uncertainty_add_to_reset_total(counter, &taken);
    sc_uncertainty_forget(counter, &before, counter->scheme.kind == SC_ADAPTIVE ? steps : 0);
    return taken;
}
