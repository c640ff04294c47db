#include "instruments/counter/real_count.h"

#include "base/pair.h"
#include "base/words.h"
#include "schemes/states.h"

/* In place of a total, this and a generation say that nothing has been retired since that
 * clearing. So a swap that an earlier clearing had begun fails, though the word be the same. */
#define CLEARED (UINT64_C(1) << 63)
#define GENERATIONS (UINT64_C(1) << 56)

void sc_impl_fractions_add(sc_counter *counter, double amount)
{
    add_fraction(counter, amount);
}

/* `retired` is as it is stored. */
static struct tally look(const uint64_t *pair)
{
    struct tally seen;
    do {
        seen.retired = ACQUIRE(&pair[0]);
        seen.now = ACQUIRE(&pair[1]);
    } while (ACQUIRE(&pair[0]) != seen.retired);
    return seen;
}

static uint64_t total_of(uint64_t retired)
{
    return retired & CLEARED ? 0 : retired;
}

struct tally sc_real_tally(const sc_counter *counter)
{
    struct tally seen = look(real_pair_of(counter));
    return (struct tally){seen.now, total_of(seen.retired)};
}

uint64_t sc_real_take(sc_counter *counter)
{
    const sc_scheme *scheme = &counter->scheme;
    uint64_t *pair = real_pair_of(counter);
    for (;;) {
        struct tally seen = look(pair);
        if (seen.now == 0)
            return 0;
        double estimate = scheme->kind == SC_REAL ? double_of(seen.now)
                                                  : sc_impl_state_estimate(scheme, seen.now);
        double retired = saturating_real_sum(double_of(total_of(seen.retired)), estimate);
        if (swap_pair(pair, seen.retired, seen.now, bits_of(retired), 0))
            return seen.now;
    }
}

void sc_real_clear(sc_counter *counter, const struct clearing *clearing)
{
    uint64_t *pair = real_pair_of(counter);
    struct tally seen;
    do
        seen = look(pair);
    while (is_still_clearing(clearing) &&
           !swap_pair(pair, seen.retired, seen.now, CLEARED | clearing->generation, 0));
}

bool sc_real_is_sound(const sc_counter *counter)
{
    struct tally seen = look(real_pair_of(counter));
    if (seen.retired >= CLEARED + GENERATIONS)
        return false;
    if (counter->scheme.kind == SC_REAL)
        return !signbit(double_of(seen.now));
    return isfinite(double_of(total_of(seen.retired))) &&
           sc_impl_state_reaches(&counter->scheme, seen.now);
}
