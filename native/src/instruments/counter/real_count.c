#include "instruments/counter/real_count.h"

#include "base/pair.h"
#include "base/words.h"
#include "schemes/states.h"

/* A clearing stores CLEARED plus its generation as the reset total. The pair thus never returns
 * to an earlier value, and the compare-and-swap of an older clearing that stalled will fail even
 * if the count has come back to what it saw (no ABA). */
#define CLEARED (UINT64_C(1) << 63)
#define GENERATIONS (UINT64_C(1) << 56)

/* Loads both words, and starts again if a reset came between. The reset total is not decoded. */
static struct totals load_view(const uint64_t *pair)
{
    struct totals seen;
    do {
        seen.reset_total = ACQUIRE(&pair[0]);
        seen.now = ACQUIRE(&pair[1]);
    } while (ACQUIRE(&pair[0]) != seen.reset_total);
    return seen;
}

static uint64_t total_of(uint64_t reset_total)
{
    return reset_total & CLEARED ? 0 : reset_total;
}

struct totals sc_real_totals(const sc_counter *counter)
{
    struct totals seen = load_view(real_pair_of(counter));
    return (struct totals){seen.now, total_of(seen.reset_total)};
}

uint64_t sc_real_take(sc_counter *counter)
{
    const sc_scheme *scheme = &counter->scheme;
    uint64_t *pair = real_pair_of(counter);
    for (;;) {
        struct totals seen = load_view(pair);
        if (seen.now == 0)
            return 0;
        double estimate = scheme->kind == SC_REAL ? double_of(seen.now)
                                                  : sc_impl_state_estimate(scheme, seen.now);
        double reset_total = saturating_real_sum(double_of(total_of(seen.reset_total)), estimate);
        if (compare_and_swap_pair(pair, seen.reset_total, seen.now, bits_of(reset_total), 0))
            return seen.now;
    }
}

static uint64_t mark_in(uint64_t reset_total)
{
    return reset_total & CLEARED ? reset_total % GENERATIONS : 0;
}

uint64_t sc_real_mark(const sc_counter *counter)
{
    return mark_in(ACQUIRE(&real_pair_of(counter)[0]));
}

void sc_real_restart(sc_counter *counter, uint64_t mark)
{
    uint64_t *pair = real_pair_of(counter);
    struct totals seen;
    do
        seen = load_view(pair);
    while (mark_in(seen.reset_total) < mark &&
           !compare_and_swap_pair(pair, seen.reset_total, seen.now, CLEARED | mark, 0));
}

void sc_real_clear(sc_counter *counter, const struct clearing *clearing)
{
    uint64_t *pair = real_pair_of(counter);
    struct totals seen;
    do
        seen = load_view(pair);
    while (is_still_clearing(clearing) &&
           !compare_and_swap_pair(pair, seen.reset_total, seen.now, CLEARED | clearing->generation,
                                  0));
}

bool sc_real_is_valid(const sc_counter *counter)
{
    struct totals seen = load_view(real_pair_of(counter));
    if (seen.reset_total >= CLEARED + GENERATIONS)
        return false;
    if (counter->scheme.kind == SC_REAL)
        return !signbit(double_of(seen.now));
    return isfinite(double_of(total_of(seen.reset_total))) &&
           sc_impl_state_reaches(&counter->scheme, seen.now);
}
