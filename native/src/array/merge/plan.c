#include "array/merge/plan.h"

#include <math.h>

#include "array/merge/exact_rounding.h"
#include "schemes/states.h"

extern const merge_kernel sc_merge_avx512, sc_merge_avx2, sc_merge_neon;

/* If more than one cell in this many would be ambiguous, another strategy is about as fast. */
enum { CELLS_PER_AMBIGUOUS = 24 };

/* With fewer levels than this, the sum of any two states fits the exponent of a float. */
enum { FLOAT_LEVELS = 126 };

static bool always(void)
{
    return true;
}

const merge_kernel *sc_merge_kernel(unsigned index)
{
    static const merge_kernel portable = {.name = "portable", .is_supported = always};
    static const merge_kernel *const kernels[] = {
#if defined(__x86_64__)
        &sc_merge_avx512, &sc_merge_avx2,
#elif defined(__aarch64__)
        &sc_merge_neon,
#endif
        &portable};
    for (size_t at = 0; at < sizeof kernels / sizeof *kernels; at++)
        if (kernels[at]->is_supported() && index-- == 0)
            return kernels[at];
    return NULL;
}

static uint16_t to_lane(double value)
{
    return (uint16_t)fmin(value + 0.5, UINT16_MAX);
}

/* Returns the plan for MERGE_BINARY. Its margin needs no measuring: the float additions are off by
 * at most one unit in the last place, and dropping their low bits loses less than one more. */
static merge_plan binary_plan(uint16_t m)
{
    uint16_t m_bits = (uint16_t)__builtin_ctz(m);
    return (merge_plan){.method = MERGE_BINARY,
                        .fraction_bits = m_bits > 9 ? (uint16_t)(23 - m_bits) : 14,
                        .least_error = -1,
                        .margin = 4,
                        .m = m,
                        .m_bits = m_bits};
}

/* Returns the plan for MERGE_GEOMETRIC, without its margin. There is none if a sum could be too
 * large for a lane with eight bits of fraction. */
static merge_plan geometric_plan(const sc_scheme *scheme)
{
    /* The kernel counts levels from the larger state's level, so it can look past this scheme's
     * top. Take the constants from the same scheme with 64 bits. */
    sc_scheme unbounded;
    sc_scheme_csuros(&unbounded, scheme->whole, scheme->real, 64);
    uint64_t m = scheme->whole;
    double mu = (double)m / (scheme->real - 1), longest_sum = mu + 2 * (double)m;
    if (longest_sum >= 255)
        return (merge_plan){.method = MERGE_NO_PLAN};

    int fraction_bits = ilogb(UINT16_MAX / (longest_sum + 1));
    double one_state = ldexp(1, fraction_bits), bucket = 0x1p12 / one_state;
    merge_plan plan = {.method = MERGE_GEOMETRIC,
                       .fraction_bits = (uint16_t)fraction_bits,
                       .m = (uint16_t)m,
                       .m_reciprocal = (uint16_t)(UINT16_MAX / m + 1),
                       .mu = to_lane(mu * one_state),
                       .wide = scheme->bits > 8,
                       .bends = 1};
    for (unsigned digit = 0; digit < LOOKUP_SIZE; digit++) {
        for (unsigned digit_index = 0; digit_index < 3; digit_index++)
            plan.powers[digit_index][digit] =
                to_lane((m == 1 && digit_index == 0 ? mu * one_state : 0x1p16) /
                        sc_impl_state_gap(&unbounded, (digit << 4 * digit_index) * m));
        uint64_t level = sc_state_round(&unbounded, 0, digit * bucket).lower / m;
        uint64_t last_level = sc_state_round(&unbounded, 0, (digit + 1) * bucket - 1e-6).lower / m;
        plan.level_start[digit] =
            to_lane(sc_impl_state_estimate(&unbounded, level * m) * one_state);
        plan.level_slope[digit] = to_lane(0x1p16 / sc_impl_state_gap(&unbounded, level * m));
        plan.level_position[digit] = to_lane((double)(level * m) * one_state);
        if (last_level - level > plan.bends)
            plan.bends =
                (uint16_t)(last_level - level < MAX_BENDS ? last_level - level : MAX_BENDS);
    }
    for (unsigned bend = 0; bend < plan.bends; bend++) {
        uint64_t first = (bend + 1) * m;
        double slope = 1 / sc_impl_state_gap(&unbounded, first);
        plan.bend_slope[bend] = to_lane(0x1p16 * slope);
        plan.bend_height[bend] = to_lane(
            ((double)first - sc_impl_state_estimate(&unbounded, first) * slope) * one_state);
    }
    return plan;
}

/* Sets the margin by running the kernel on every pair of states, so that it does not depend on an
 * analysis of rounding errors. Returns false if the margin is too wide to be of use. */
static bool measure_margin(const sc_table *table, const merge_kernel *kernel, merge_plan *plan)
{
    enum { STATES = 1024 };
    uint16_t highs[STATES], lows[STATES], whole[STATES], fraction[STATES];
    double one_state = 1u << plan->fraction_bits;
    error_range errors = {0, 0};
    for (uint16_t state = 0; state < STATES; state++)
        lows[state] = state;
    for (unsigned high = 0; high <= table->top; high++) {
        for (unsigned low = 0; low <= (high | (MAX_LANES - 1)); low++)
            highs[low] = (uint16_t)high;
        kernel->locate(plan, highs, lows, high + 1, whole, fraction);
        for (unsigned low = 0; low <= high; low++) {
            double one = table->estimates[high], other = table->estimates[low];
            size_t lower = rank_below(&table->finder, one + other);
            double chance = chance_above(&table->finder, lower, one, other);
            double computed = whole[low] + fraction[low] / one_state;
            /* Every position at or past the top gives the top, so this is no error. */
            if (lower == table->top && computed > table->top)
                continue;
            widen(&errors, ((double)lower - computed + chance) * one_state);
        }
    }
    double margin = ceil(errors.most) + 1 - floor(errors.least);
    if (margin * CELLS_PER_AMBIGUOUS > one_state)
        return false;
    plan->least_error = (int16_t)floor(errors.least);
    plan->margin = (uint16_t)margin;
    return true;
}

merge_plan sc_plan_lanes(const sc_table *table, const merge_kernel *kernel)
{
    const sc_scheme *scheme = &table->scheme;
    const merge_plan none = {.method = MERGE_NO_PLAN};
    if (kernel->merge == NULL || (scheme->kind != SC_MORRIS && scheme->kind != SC_CSUROS))
        return none;
    uint64_t m = scheme->whole;
    if (scheme->real == 2 && (m & (m - 1)) == 0 && m <= 1 << 15 && scheme->top / m < FLOAT_LEVELS)
        return binary_plan((uint16_t)m);
    merge_plan plan = scheme->bits <= 10 ? geometric_plan(scheme) : none;
    return plan.method == MERGE_GEOMETRIC && measure_margin(table, kernel, &plan) ? plan : none;
}
