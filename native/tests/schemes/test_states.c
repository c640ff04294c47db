/* The rules of counting at extreme parameters, where sanitizers and other processors can see. */
#include <float.h>

#include "base/words.h"
#include "check.h"
#include "scalable_counters.h"
#include "schemes/scheme.h"
#include "schemes/states.h"

static sc_scheme scheme;

static double estimate(uint64_t state)
{
    return sc_impl_state_estimate(&scheme, state);
}

/* Every order of magnitude is as likely as any other. */
static uint64_t any_size(void)
{
    return sc_impl_random() >> sc_impl_random() % 64;
}

static uint64_t any_state(void)
{
    uint64_t state = any_size() % scheme.top;
    if (scheme.kind == SC_CSUROS && state >= scheme.whole && sc_impl_random() % 2)
        return state - state % scheme.whole - 1; /* the last of a level */
    return sc_impl_state_reaches(&scheme, state) ? state : 0;
}

static void check_adding(uint64_t state, double weight)
{
    sc_rounding rounding = sc_state_round(&scheme, state, weight);
    CHECK(rounding.lower >= state && sc_impl_state_reaches(&scheme, rounding.lower));
    CHECK(rounding.chance >= 0 && rounding.chance <= 1);
    double sum = fmin(estimate(state) + weight, estimate(scheme.top));
    double below = estimate(rounding.lower);
    double above = estimate(sc_impl_state_next(&scheme, rounding.lower));
    CHECK(above >= below);
    CHECK_NEAR(below + rounding.chance * (above - below), sum, 1e-12 * sum);
}

/* sc_impl_may_advance may pass a draw that loses, but must never reject one that wins. */
static void check_the_inline_test(uint64_t state)
{
    double chance = 1 / sc_impl_state_gap(&scheme, state);
    uint64_t last_winner = chance < 1 ? (uint64_t)fmax(chance * 0x1p64, 1) - 1 : UINT64_MAX;
    CHECK(sc_impl_may_advance(&scheme, state, last_winner));
}

static void check_scheme(sc_status made)
{
    CHECK(made == SC_OK && sc_scheme_is_valid(&scheme));
    CHECK(isfinite(sc_scheme_max_count(&scheme)) && estimate(0) == 0);
    CHECK(sc_state_add(&scheme, 0, INFINITY) == scheme.top);
    check_adding(0, DBL_MAX);
    CHECK(sc_state_inc(&scheme, scheme.top, 0) == scheme.top);
    for (int trial = 0; trial < (SLOWED ? 4 : 80); trial++) {
        uint64_t state = any_state();
        CHECK(sc_state_add(&scheme, state, 0) == state);
        CHECK(estimate(sc_state_inc(&scheme, state, 0)) >= estimate(state));
        check_the_inline_test(state);
        check_adding(state, (double)any_size());
        check_adding(state, estimate(any_state()));
    }
}

static void every_scheme_rises_and_adds_without_bias(unsigned bits)
{
    static const double qs[] = {1 + DBL_EPSILON, 1 + 1e-15, 1 + 1e-9, 1.08, 2 - DBL_EPSILON, 2};
    static const uint64_t ms[] = {1, 3, 4096, (UINT64_C(1) << 55) + 12345, UINT64_MAX};
    check_scheme(sc_scheme_exact(&scheme, bits));
    check_scheme(sc_scheme_sampled(&scheme, 1e-18, bits));
    check_scheme(sc_scheme_sampled(&scheme, 0.25, bits));
    check_scheme(sc_scheme_dlm_probability(&scheme, pow(1e15, (bits - 1) / 63.0)));
    for (size_t q = 0; q < sizeof qs / sizeof *qs; q++)
        for (size_t m = 0; m < sizeof ms / sizeof *ms; m++)
            check_scheme(sc_scheme_csuros(&scheme, ms[m], qs[q], bits));
    for (unsigned width = 1; width < bits && width <= 52; width += 3) {
        uint64_t full = UINT64_C(1) << width;
        check_scheme(sc_scheme_dlm_float(&scheme, width, full, bits, false));
        check_scheme(sc_scheme_dlm_float(&scheme, width, 2 + any_size() % full / 2 * 2, bits,
                                         sc_impl_random() % 2));
    }
}

/* A weight far below the estimate must not be rounded away, even when it leaves its level. */
static void a_small_weight_advances_in_proportion(void)
{
    sc_scheme_morris(&scheme, 1 + DBL_EPSILON, 64);
    for (int trial = 0; trial < 1000; trial++) {
        uint64_t state = sc_impl_random() % (scheme.top - 4);
        sc_rounding rounding =
            sc_state_round(&scheme, state, 2.25 * sc_impl_state_gap(&scheme, state));
        CHECK(rounding.lower == state + 2);
        CHECK_NEAR(rounding.chance, 0.25, 1e-9);
    }
}

/* Another process can write anything over a pool's counter, short of giving it cells that it does
 * not have. Sanitizers are the main check here. */
static void any_bytes_at_all_are_safe_to_count_on(void)
{
    for (int trial = 0; trial < 20000; trial++) {
        sc_counter counter;
        uint64_t words[sizeof counter / sizeof(uint64_t)];
        for (size_t index = 0; index < sizeof words / sizeof *words; index++)
            words[index] = any_size();
        memcpy(&counter, words, sizeof counter);
        counter.scheme.kind = (uint8_t)(trial % 11);
        counter.layout = (uint16_t)(trial % 7);
        counter.gate = trial % 2 ? SC_IMPL_PROBABILISTIC : counter.gate % 4;
        sc_counter_inc(&counter);
        sc_counter_add(&counter, any_size());
        sc_reading reading = sc_counter_reset(&counter);
        CHECK(counter.layout != 0 || (counter.events | counter.state | counter.steps) == 0);
        sc_counter_merge(&counter, &reading, NULL);
    }
}

int main(void)
{
    sc_seed(1);
    for (unsigned bits = 1; bits <= 64; bits++)
        RUN(every_scheme_rises_and_adds_without_bias(bits));
    RUN(a_small_weight_advances_in_proportion());
    RUN(any_bytes_at_all_are_safe_to_count_on());
    return 0;
}
