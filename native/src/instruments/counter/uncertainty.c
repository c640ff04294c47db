#include "instruments/counter/uncertainty.h"

#include <float.h>
#include <math.h>

#include "base/words.h"

/* The least that an inexact reading adds to the reset variance. A saturated count is inexact
 * with no variance, and the lifetime total must still remember that it is not exact. */
#define TRACE_OF_VARIANCE DBL_MIN

static double gap_of(uint32_t max_gap)
{
    return double_of((uint64_t)max_gap << 32);
}

static double larger(double a, double b)
{
    return a > b ? a : b; /* fmax would be a call into the C library */
}

static double root_of_squares(double stddev, double variance)
{
    return stddev == 0 ? sqrt(variance) : hypot(stddev, sqrt(variance));
}

/* Inexact updates */

void sc_raise_max_gap(sc_counter *counter, double gap)
{
    /* Positive doubles compare as their bits do, so the top 32 bits, rounded up, are an upper
     * bound. */
    uint32_t wanted = (uint32_t)((bits_of(gap) + UINT32_MAX) >> 32);
    uint32_t *max_gap = max_gap_of(counter), seen = ACQUIRE(max_gap);
    while (seen < wanted && !PUBLISH(max_gap, &seen, wanted))
        continue;
}

void sc_begin_inexact_update(sc_counter *counter)
{
    ORDERED_ADD(inexact_updates_of(counter), ONE_UPDATE_BEGUN + 1);
}

void sc_end_inexact_update(sc_counter *counter, double gap)
{
    /* If a reset zeroes the max gap meanwhile, the compare-and-swap fails and the gap is set
     * again. If no update is under way, a clearing has written this one off, and there is
     * nothing to subtract. */
    uint32_t *updates = inexact_updates_of(counter), seen = ACQUIRE(updates);
    do
        sc_raise_max_gap(counter, gap);
    while ((seen & UPDATES_UNDER_WAY) != 0 && !PUBLISH(updates, &seen, seen - 1));
}

/* Reading */

static void load_variances(const sc_counter *counter, struct uncertainty *found)
{
    found->step_variance =
        counter->scheme.kind == SC_ADAPTIVE ? ACQUIRE(&counter->step_variance) : 0;
    found->variance = double_of(ACQUIRE(&counter->variance));
}

struct uncertainty sc_uncertainty_before(const sc_counter *counter)
{
    /* Load the gate first. If it made this thread skip an event, the acquire ensures that the
     * thread also sees the inexact update that raised it. */
    (void)ACQUIRE(&counter->gate);
    struct uncertainty found = {.updates = ACQUIRE(inexact_updates_of(counter))};
    found.max_gap = ACQUIRE(max_gap_of(counter));
    if (counter->scheme.kind == SC_ADAPTIVE)
        found.steps = ACQUIRE(steps_at_reset_of(counter));
    load_variances(counter, &found);
    return found;
}

/* Writers record their uncertainty before they change the count, and resets subtract it after
 * they take the count. So a load after the count finds the variance of every write that is in
 * it. */
struct uncertainty sc_uncertainty_after(const sc_counter *counter, const struct uncertainty *before)
{
    uint64_t steps = ACQUIRE(&counter->steps);
    struct uncertainty found = {.steps = steps > before->steps ? steps - before->steps : 0};
    load_variances(counter, &found);
    found.max_gap = ACQUIRE(max_gap_of(counter));
    if (found.max_gap < before->max_gap)
        found.max_gap = before->max_gap;
    found.updates = ACQUIRE(inexact_updates_of(counter));
    found.overlapped =
        (before->updates & UPDATES_UNDER_WAY) != 0 || found.updates != before->updates;
    return found;
}

void sc_add_uncertainty(sc_reading *reading, const struct uncertainty *uncertainty)
{
    if (uncertainty->max_gap == 0 && uncertainty->steps == 0 && !uncertainty->overlapped)
        return;
    double gap = gap_of(uncertainty->max_gap);
    double variance = uncertainty->variance + (double)uncertainty->step_variance;
    /* The count can be inexact with no variance recorded: Adaptive may have skipped events
     * without writing a step yet, or a reset may have taken a step's variance and left the step.
     * Report the variance of one step then. */
    if (variance == 0 && reading->stddev == 0 && isfinite(gap)) {
        gap = uncertainty->max_gap != 0 ? gap : fmin((double)uncertainty->steps, SC_MAX_STEP);
        gap = larger(gap, 1);
        variance = gap * (gap - 1);
    }
    reading->exact = false;
    reading->saturated |= isinf(gap) != 0;
    reading->gap = larger(gap, reading->gap);
    reading->stddev = root_of_squares(reading->stddev, variance);
}

void sc_add_reset_uncertainty(sc_reading *reading, const sc_counter *counter)
{
    double variance = double_of(ACQUIRE(reset_variance_of(counter)));
    reading->exact &= variance == 0;
    if (variance > TRACE_OF_VARIANCE * 0x1p64)
        reading->stddev = root_of_squares(reading->stddev, variance);
}

/* Resetting */

void sc_uncertainty_add_to_reset_total(sc_counter *counter, const sc_reading *taken)
{
    if (!taken->exact)
        add_to_double(reset_variance_of(counter),
                      larger(taken->stddev * taken->stddev, TRACE_OF_VARIANCE));
}

/* Subtracts the variances in `before`. It stops at 0, because two racing resets may both
 * subtract the same variance. */
static void forget_variances(sc_counter *counter, const struct uncertainty *before)
{
    uint64_t seen = before->step_variance, old = seen;
    while (old != 0 && !PUBLISH(&counter->step_variance, &seen, seen > old ? seen - old : 0))
        continue;
    seen = old = bits_of(before->variance);
    while (old != 0 && !PUBLISH(&counter->variance, &seen,
                                seen > old ? bits_of(double_of(seen) - before->variance) : 0))
        continue;
}

void sc_uncertainty_forget(sc_counter *counter, const struct uncertainty *before, uint64_t steps)
{
    forget_variances(counter, before);
    if (steps > before->steps)
        raise_to(steps_at_reset_of(counter), steps);
    /* If this fails, the max gap may belong to an update that came after the reset, so it stays.
     * If it succeeds, it also counts as an update begun, so that a reader who has already loaded
     * the old count does not call it exact. */
    uint64_t seen = (uint64_t)before->updates << 32 | before->max_gap;
    if (before->max_gap != 0)
        PUBLISH(&counter->inexact, &seen, (uint64_t)(before->updates + ONE_UPDATE_BEGUN) << 32);
}

void sc_clear_word(uint64_t *word, const struct clearing *clearing)
{
    uint64_t seen = ACQUIRE(word);
    while (seen != 0 && is_still_clearing(clearing) && !PUBLISH(word, &seen, 0))
        continue;
}

/* Zeroes the max gap and the updates under way, since their processes may be dead. One that is
 * alive sets the max gap again when it ends its update. */
static void clear_inexact(sc_counter *counter, const struct clearing *clearing)
{
    uint64_t seen = ACQUIRE(&counter->inexact), begun = (uint64_t)ONE_UPDATE_BEGUN << 32;
    while (seen % begun != 0 && is_still_clearing(clearing)) {
        stop_sampling(counter);
        if (PUBLISH(&counter->inexact, &seen, seen - seen % begun + begun))
            break;
    }
}

void sc_variances_clear(sc_counter *counter, const struct clearing *clearing)
{
    sc_clear_word(&counter->variance, clearing);
    sc_clear_word(reset_variance_of(counter), clearing);
    if (counter->scheme.kind == SC_ADAPTIVE)
        sc_clear_word(&counter->step_variance, clearing);
}

void sc_uncertainty_clear(sc_counter *counter, const struct clearing *clearing)
{
    sc_variances_clear(counter, clearing);
    uint64_t steps = ACQUIRE(&counter->steps);
    if (counter->scheme.kind == SC_ADAPTIVE && is_still_clearing(clearing))
        raise_to(steps_at_reset_of(counter), steps);
    clear_inexact(counter, clearing);
}

bool sc_uncertainty_is_valid(const sc_counter *counter)
{
    uint32_t max_gap = LOAD(max_gap_of(counter));
    return (max_gap == 0 || gap_of(max_gap) >= 1) && double_of(LOAD(&counter->variance)) >= 0 &&
           double_of(LOAD(reset_variance_of(counter))) >= 0;
}
