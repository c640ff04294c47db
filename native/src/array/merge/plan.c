#include "array/merge/plan.h"

#include <math.h>

#include "array/merge/settle.h"
#include "schemes/states.h"

extern const merge_kernel sc_merge_avx512, sc_merge_avx2, sc_merge_neon;

/* Past this share of unsettled lanes, another way is about as quick. */
enum { MOST_UNSETTLED = 24 };

/* A float holds the sum of two states below this level. */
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

/* The float adds are within one unit of their last place, and dropping bits loses under one more.
 */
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

static merge_plan geometric_plan(const sc_scheme *scheme)
{
    /* Levels are counted from the larger state's, so they may run past this scheme's top. */
    sc_scheme ladder;
    sc_scheme_csuros(&ladder, scheme->whole, scheme->real, 64);
    uint64_t m = scheme->whole;
    double mu = (double)m / (scheme->real - 1), longest_sum = mu + 2 * (double)m;
    if (longest_sum >= 255)
        return (merge_plan){.method = MERGE_NO_PLAN};

    int fraction_bits = ilogb(UINT16_MAX / (longest_sum + 1));
    double rung = ldexp(1, fraction_bits), bucket = 0x1p12 / rung;
    merge_plan plan = {.method = MERGE_GEOMETRIC,
                       .fraction_bits = (uint16_t)fraction_bits,
                       .m = (uint16_t)m,
                       .m_reciprocal = (uint16_t)(UINT16_MAX / m + 1),
                       .mu = to_lane(mu * rung),
                       .wide = scheme->bits > 8,
                       .bends = 1};
    for (unsigned digit = 0; digit < LOOKUP_SIZE; digit++) {
        for (unsigned place = 0; place < 3; place++)
            plan.powers[place][digit] =
                to_lane((m == 1 && place == 0 ? mu * rung : 0x1p16) /
                        sc_impl_state_gap(&ladder, (digit << 4 * place) * m));
        uint64_t level = sc_state_round(&ladder, 0, digit * bucket).lower / m;
        uint64_t last_level = sc_state_round(&ladder, 0, (digit + 1) * bucket - 1e-6).lower / m;
        plan.level_start[digit] = to_lane(sc_impl_state_estimate(&ladder, level * m) * rung);
        plan.level_slope[digit] = to_lane(0x1p16 / sc_impl_state_gap(&ladder, level * m));
        plan.level_position[digit] = to_lane((double)(level * m) * rung);
        if (last_level - level > plan.bends)
            plan.bends =
                (uint16_t)(last_level - level < MAX_BENDS ? last_level - level : MAX_BENDS);
    }
    for (unsigned bend = 0; bend < plan.bends; bend++) {
        uint64_t first = (bend + 1) * m;
        double slope = 1 / sc_impl_state_gap(&ladder, first);
        plan.bend_slope[bend] = to_lane(0x1p16 * slope);
        plan.bend_height[bend] =
            to_lane(((double)first - sc_impl_state_estimate(&ladder, first) * slope) * rung);
    }
    return plan;
}

/* Sets the margin by trying the kernel on every pair of states, so it rests on no analysis of
 * rounding. Returns false if the margin is too wide to be of use. */
static bool measure_margin(const sc_table *table, const merge_kernel *kernel, merge_plan *plan)
{
    enum { STATES = 1024 };
    uint16_t highs[STATES], lows[STATES], whole[STATES], fraction[STATES];
    double rung = 1u << plan->fraction_bits;
    error_range errors = {0, 0};
    for (uint16_t state = 0; state < STATES; state++)
        lows[state] = state;
    for (unsigned high = 0; high <= table->top; high++) {
        for (unsigned low = 0; low <= (high | (MAX_LANES - 1)); low++)
            highs[low] = (uint16_t)high;
        kernel->locate(plan, highs, lows, high + 1, whole, fraction);
        for (unsigned low = 0; low <= high; low++) {
            double one = table->estimates[high], other = table->estimates[low];
            size_t lower = rung_under(&table->finder, one + other);
            double chance = chance_above(&table->finder, lower, one, other);
            double computed = whole[low] + fraction[low] / rung;
            /* All positions from the top on come to the same thing. */
            if (lower == table->top && computed > table->top)
                continue;
            widen(&errors, ((double)lower - computed + chance) * rung);
        }
    }
    double margin = ceil(errors.most) + 1 - floor(errors.least);
    if (margin * MOST_UNSETTLED > rung)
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
