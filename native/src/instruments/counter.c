#include "instruments/counter.h"

#include <errno.h>
#include <math.h>
#include <sched.h>
#include <stdlib.h>
#include <time.h>

#include "base/thread.h"
#include "base/words.h"
#include "schemes/ladder.h"
#include "schemes/scheme.h"

_Static_assert(sizeof(sc_counter) == 128 && offsetof(sc_counter, events) == 64,
               "counters are stored in pool files");

void sc_counter_init(sc_counter *counter, const sc_scheme *scheme)
{
    *counter =
        (sc_counter){.gate = counts_in_integers(scheme) ? 0 : SC_IMPL_LADDER, .scheme = *scheme};
}

sc_counter *sc_counter_new(const sc_scheme *scheme)
{
    sc_scheme chosen = scheme != NULL ? *scheme : sc_scheme_default();
    if (!sc_scheme_is_valid(&chosen)) {
        errno = EINVAL;
        return NULL;
    }
    sc_counter *counter = aligned_alloc(SC_IMPL_LINE, sizeof *counter);
    if (counter != NULL)
        sc_counter_init(counter, &chosen);
    return counter;
}

void sc_counter_free(sc_counter *counter)
{
    free(counter);
}

/* Doubt. native/models/reset.pml checks this against reading and resetting. */

/* The low half of `doubts` counts those under way, and the high half all that have begun. */
enum { UNDER_WAY = 0xffff, ONE_MORE_DOUBT = 0x10001 };

static void mark_inexact(sc_counter *counter, double gap)
{
    /* Positive doubles order as their bits do. Half of the bits will do, rounded up. */
    uint32_t wanted = (uint32_t)((bits_of(gap) + UINT32_MAX) >> 32);
    uint32_t seen = ACQUIRE(&counter->coarsest);
    while (seen < wanted && !PUBLISH(&counter->coarsest, &seen, wanted))
        continue;
}

void sc_counter_begin_doubt(sc_counter *counter)
{
    ORDERED_ADD(&counter->doubts, ONE_MORE_DOUBT);
}

void sc_counter_end_doubt(sc_counter *counter, double gap)
{
    mark_inexact(counter, gap);
    ORDERED_ADD(&counter->doubts, UINT32_MAX);
}

static bool doubted_since(const sc_counter *counter, uint32_t doubts)
{
    return (doubts & UNDER_WAY) != 0 || ACQUIRE(&counter->doubts) != doubts;
}

/* Writing */

/* Adds `count` to Exact and Adaptive, and `weight` to any other scheme. */
static void add_uncertain(sc_counter *counter, uint64_t count, double weight, double variance,
                          double gap)
{
    sc_counter_begin_doubt(counter);
    add_to_double(&counter->variance, variance);
    mark_inexact(counter, gap);
    if (counts_in_integers(&counter->scheme))
        add_saturating(&counter->state, count);
    else
        sc_ladder_add_shared(&counter->scheme, &counter->state, weight);
    /* In case a reset took the variance and left the count. */
    raise_to(&counter->variance, bits_of(variance));
    sc_counter_end_doubt(counter, gap);
}

void sc_counter_add_late(sc_counter *counter, sc_late late)
{
    if (late.weight > 0)
        add_uncertain(counter, 0, late.weight, late.gap * late.gap, late.gap);
}

static void add_certain(sc_counter *counter, uint64_t count, double weight)
{
    uint64_t *word = &counter->state;
    if (counts_in_integers(&counter->scheme))
        add_saturating(word, count);
    else
        sc_counter_add_late(counter,
                            sc_shared_word_add(&counter->scheme, word, LOAD(word), weight));
}

void sc_impl_counter_climb(sc_counter *counter, uint64_t seen, uint64_t draw)
{
    sc_counter_add_late(counter,
                        sc_shared_word_inc(&counter->scheme, &counter->state, seen, seeded(draw)));
}

void sc_counter_add(sc_counter *counter, uint64_t amount)
{
    if (amount == 1)
        sc_counter_inc(counter);
    else if (amount > 1)
        add_certain(counter, amount, (double)amount);
}

/* Reading */

/* The words that make up a reading. */
typedef struct contents {
    uint64_t events, state, steps;
    double variance;
    uint32_t coarsest;
    bool doubted;
} contents;

static double gap_of(uint32_t coarsest)
{
    return double_of((uint64_t)coarsest << 32);
}

static double variance_of(const sc_counter *counter)
{
    return (double)ACQUIRE(&counter->step_variance) + double_of(ACQUIRE(&counter->variance));
}

static sc_reading reading_of(const sc_scheme *scheme, contents words)
{
    uint64_t count = saturating_sum(words.events, saturating_sum(words.state, words.steps));
    sc_reading reading = counts_in_integers(scheme) ? sc_whole_reading(scheme, count)
                                                    : sc_ladder_read(scheme, words.state);
    if (words.coarsest == 0 && words.steps == 0 && !words.doubted)
        return reading;

    double gap = gap_of(words.coarsest), variance = words.variance;
    /* Events may have been skipped before any step was written; and a reset can part a step
     * from its variance. */
    if (variance == 0 && reading.stddev == 0 && isfinite(gap)) {
        gap = fmax(words.coarsest != 0 ? gap : (double)words.steps, 1);
        variance = gap * (gap - 1);
    }
    reading.exact = false;
    reading.saturated |= isinf(gap) != 0;
    reading.gap = fmax(reading.gap, gap);
    reading.stddev = hypot(reading.stddev, sqrt(variance));
    return reading;
}

uint64_t sc_counter_whole_count(const sc_counter *counter)
{
    return saturating_sum(LOAD(&counter->events),
                          saturating_sum(LOAD(&counter->state), LOAD(&counter->steps)));
}

sc_reading sc_counter_read(const sc_counter *counter)
{
    /* The gate first: a caller that it made skip an event must find the doubt behind it. */
    (void)ACQUIRE(&counter->gate);
    uint32_t doubts = ACQUIRE(&counter->doubts);
    /* Writers record uncertainty before the count that it belongs to, so read it after. */
    contents words;
    words.events = ACQUIRE(&counter->events);
    words.state = ACQUIRE(&counter->state);
    words.steps = ACQUIRE(&counter->steps);
    words.variance = variance_of(counter);
    words.coarsest = ACQUIRE(&counter->coarsest);
    words.doubted = doubted_since(counter, doubts);
    return reading_of(&counter->scheme, words);
}

uint64_t sc_impl_counter_state(const sc_counter *counter)
{
    return counts_in_integers(&counter->scheme) ? sc_counter_read(counter).count
                                                : LOAD(&counter->state);
}

/* A reset holds its share between two words for a moment, or for as long as it is preempted. */
sc_reading sc_counter_read_lifetime(const sc_counter *counter, unsigned *patience)
{
    enum { YIELDS = 10 };
    sc_reading reading;
    uint64_t retired;
    bool settled;
    for (int attempt = 0;; attempt++) {
        retired = ACQUIRE(&counter->retired);
        reading = sc_counter_read(counter);
        settled = ACQUIRE(&counter->resets) == 0 && ACQUIRE(&counter->retired) == retired;
        if (settled || (attempt >= YIELDS && *patience == 0))
            break;
        if (attempt < YIELDS) {
            sched_yield();
        } else {
            nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
            --*patience;
        }
    }
    double earlier = double_of(retired), variance = double_of(LOAD(&counter->retired_variance));
    reading.value += earlier;
    reading.count = saturating_sum(
        reading.count, earlier < 0x1p64 && earlier >= 0 ? (uint64_t)earlier : UINT64_MAX);
    reading.stddev = hypot(reading.stddev, sqrt(variance));
    reading.exact &= settled && variance == 0 && earlier < 0x1p53;
    return reading;
}

/* Resetting */

static sc_reading take_contents(sc_counter *counter)
{
    uint32_t doubts = ACQUIRE(&counter->doubts);
    contents words = {0};
    /* Taking the mark leaves the count bare for a moment, which is a doubt like any other. */
    bool marked = ACQUIRE(&counter->coarsest) != 0;
    if (marked) {
        sc_counter_begin_doubt(counter);
        words.coarsest = ORDERED_EXCHANGE(&counter->coarsest, 0);
    }
    /* After the mark, so that a step which rises from now on keeps its own. */
    if (counter->scheme.kind == SC_ADAPTIVE && ACQUIRE(&counter->gate) != 0)
        ORDERED_EXCHANGE(&counter->gate, 0);
    words.variance = double_of(ORDERED_EXCHANGE(&counter->variance, 0)) +
                     (double)ORDERED_EXCHANGE(&counter->step_variance, 0);
    words.steps = ORDERED_EXCHANGE(&counter->steps, 0);
    words.state = ORDERED_EXCHANGE(&counter->state, 0);
    words.events = ORDERED_EXCHANGE(&counter->events, 0);

    /* Uncertainty that arrived meanwhile may belong to either side, so it stands on both. */
    words.variance += variance_of(counter);
    uint32_t marked_since = ACQUIRE(&counter->coarsest);
    if (marked_since > words.coarsest)
        words.coarsest = marked_since;
    words.doubted = doubted_since(counter, doubts);
    if (marked)
        sc_counter_end_doubt(counter, 0);
    return reading_of(&counter->scheme, words);
}

sc_reading sc_counter_reset(sc_counter *counter)
{
    ORDERED_ADD(&counter->resets, 1);
    sc_reading reading = take_contents(counter);
    /* Any variance at all keeps the lifetime reading from passing for exact. */
    if (!reading.exact)
        add_to_double(&counter->retired_variance, fmax(reading.stddev * reading.stddev, 0x1p-1022));
    add_to_double(&counter->retired, reading.value);
    ORDERED_ADD(&counter->resets, UINT32_MAX);
    return reading;
}

void sc_counter_clear(sc_counter *counter)
{
    take_contents(counter);
    STORE(&counter->retired, 0);
    STORE(&counter->retired_variance, 0);
}

bool sc_counter_is_clear(const sc_counter *counter)
{
    return sc_counter_whole_count(counter) == 0 && LOAD(&counter->coarsest) == 0 &&
           LOAD(&counter->retired) == 0 && LOAD(&counter->retired_variance) == 0;
}

bool sc_counter_is_sound(const sc_counter *counter, const sc_scheme *scheme)
{
    uint32_t gate = LOAD(&counter->gate), coarsest = LOAD(&counter->coarsest);
    bool gate_fits = scheme->kind == SC_ADAPTIVE
                         ? gate < SC_MAX_STEP && (gate & (gate + 1)) == 0
                         : gate == (scheme->kind == SC_EXACT ? 0 : SC_IMPL_LADDER);
    return sc_scheme_equal(&counter->scheme, scheme) && gate_fits &&
           (counts_in_integers(scheme) || sc_impl_ladder_reaches(scheme, LOAD(&counter->state))) &&
           (coarsest == 0 || gap_of(coarsest) >= 1) && double_of(LOAD(&counter->variance)) >= 0 &&
           double_of(LOAD(&counter->retired)) >= 0 &&
           double_of(LOAD(&counter->retired_variance)) >= 0;
}

/* Merging */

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
    double value = fmax(reading->value, 0), variance = fmax(reading->stddev * reading->stddev, 0);
    bool exact = reading->exact && !reading->saturated && variance == 0;
    double fraction = isfinite(value) ? value - floor(value) : 0;
    if (!counts_in_integers(scheme) && source != NULL && sc_scheme_equal(scheme, source)) {
        /* The scheme's bound already allows for merges of its own counters. */
        double allowed = sc_scheme_stddev(scheme, value);
        variance = reading->stddev > allowed
                       ? (reading->stddev - allowed) * (reading->stddev + allowed)
                       : 0;
    } else {
        variance += fraction * (1 - fraction);
    }

    uint64_t count = 0;
    if (counts_in_integers(scheme))
        count = reading->whole ? reading->count : rounded_at_random(value);
    /* An infinite gap is how a counter remembers that it was given a saturated reading. */
    double gap = reading->saturated ? INFINITY : fmin(fmax(reading->gap, 1), 0x1p1023);
    if (exact && fraction == 0)
        add_certain(counter, count, value);
    else
        add_uncertain(counter, count, value, variance, gap);
}
