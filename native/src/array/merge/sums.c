/*
 * The tables of a 16-bit scheme are too large for the cache, so this computes a sum's position from
 * a formula where the scheme has one. For Morris and Csuros, with mu = m / (q - 1):
 *
 *     y        = 1 + sum / mu
 *     log_q(y) = level + part                      (a whole number and a fraction)
 *     position = level * m + mu * (q^part - 1)
 *
 * The code is plain loops over floats, which compilers vectorise. ../merging.h explains positions,
 * and how the result stays exact although floats are not.
 */
#include "array/merge/sums.h"

#include <math.h>

#include "array/merge/exact_rounding.h"
#include "base/x86_features.h"

enum { ONE_STATE = 1 << SUMS_FRACTION_BITS, WIDEST_MARGIN = ONE_STATE / 32 };

#define BITS_OF_ROOT_HALF 0x3f3504f3

/* Fills in the plan for Morris or Csuros. It leaves the method as SUMS_BY_TABLE if the numbers
 * would overflow, or if the margin would be too wide to be of use. */
static void plan_logarithm(sums_plan *plan)
{
    const sc_table *table = plan->table;
    double m = (double)table->scheme.whole, q = table->scheme.real, mu = m / (q - 1);
    double log_q = log1p(q - 1), ceiling = 1 + table->finder.max_count / mu;
    ceiling *= 1 + 2 / mu;
    /* The float must hold y, and the fixed point must hold both its logarithm and the nearest whole
     * number of octaves. */
    double octaves = log2(ceiling) + 1, levels = octaves * M_LN2 / log_q + 1;
    if (!(octaves < 126 && levels * m < 2 * UINT16_MAX))
        return;
    bool smooth = m == 1 && q - 1 < 0x1p-5;
    int level_bits = smooth ? SUMS_FRACTION_BITS : 30 - ilogb(levels);
    double one_level = (double)(1 << level_bits), steepest = mu * log_q * (smooth ? 1 : q);

    /* Bound the error of a position, in states. The terms are for rounding y and its logarithm to
     * floats, for putting the logarithm in fixed point, and for turning levels into a position. */
    double error = steepest / log_q * 0x1.8p-22 + steepest * (octaves / 2 + 1) / one_level;
    error += smooth ? (q - 1) / 8 : m * (0x1p-21 + 4e-7 * log_q);
    if (!(error * ONE_STATE + 2 < WIDEST_MARGIN))
        return;
    plan->method = smooth ? SUMS_SMOOTH : SUMS_LEVELS;
    plan->margin = (int32_t)(error * ONE_STATE) + 3;
    plan->scale = 1 / mu;
    plan->ceiling = (float)ceiling;
    plan->level_bits = level_bits;
    plan->per_octave = (int32_t)(one_level * M_LN2 / log_q + 0.5);
    plan->per_level = (int32_t)m * ONE_STATE;
    for (int term = 0; term < LOG_TERMS; term++)
        plan->log_terms[term] = (float)(2 * one_level / log_q / (2 * term + 1));
    /* These are the Taylor series of mu * (q^part - 1) about part = 1/2. */
    double coefficient = mu * sqrt(q) * ONE_STATE;
    plan->level_terms[0] = (float)(coefficient - mu * ONE_STATE);
    for (int term = 1; term < LEVEL_TERMS; term++)
        plan->level_terms[term] = (float)(coefficient *= log_q / term);
}

sums_plan sc_plan_sums(const sc_table *table, bool fastest)
{
    sums_plan plan = {.table = table, .method = SUMS_BY_TABLE};
#ifdef __x86_64__
    plan.avx2 = fastest && sc_has_avx2();
#else
    (void)fastest;
#endif
    if (table->scheme.kind == SC_MORRIS || table->scheme.kind == SC_CSUROS) {
        plan_logarithm(&plan);
    } else if (table->scheme.kind == SC_EXACT || table->scheme.kind == SC_SAMPLED) {
        plan.method = SUMS_EVEN;
        plan.margin = 2;
        plan.scale = ONE_STATE / table->estimates[1];
        plan.ceiling = (float)(table->top + 1) * ONE_STATE;
    }
    return plan;
}

/* A position is computed in three steps: scaled_bits, levels_for and distance_for. Each step is a
 * separate pass over a block, because the processor overlaps short chains of dependent instructions
 * much better than long ones. */

/* Returns the bits of the float y. They are clamped to the ceiling as integers, because gcc does
 * not vectorise a choice between floats here. */
ALWAYS_INLINE int32_t scaled_bits(const sums_plan *plan, double sum)
{
    float y = (float)(sum * plan->scale + 1);
    int32_t bits, ceiling;
    memcpy(&bits, &y, sizeof bits);
    memcpy(&ceiling, &plan->ceiling, sizeof ceiling);
    return bits < ceiling ? bits : ceiling;
}

/* Returns log_q(y) in fixed point, from the bits of y, by the series for atanh. */
ALWAYS_INLINE int32_t levels_for(const sums_plan *plan, int32_t bits)
{
    /* y = 2^octave * near, with `near` within a factor of root 2 of 1. */
    int32_t octave = (bits - BITS_OF_ROOT_HALF) >> 23;
    float near;
    bits -= octave << 23;
    memcpy(&near, &bits, sizeof near);
    float z = (near - 1) / (near + 1), square = z * z, series = plan->log_terms[LOG_TERMS - 1];
    for (int term = LOG_TERMS - 2; term >= 0; term--)
        series = series * square + plan->log_terms[term];
    return octave * plan->per_octave + (int32_t)(series * z);
}

/* Returns the position that lies this many levels, in fixed point, above state 0. */
ALWAYS_INLINE int32_t distance_for(const sums_plan *plan, int32_t levels)
{
    int32_t one_level = 1 << plan->level_bits;
    float part = (float)(levels & (one_level - 1)) * (1 / (float)one_level) - 0.5f;
    float distance = plan->level_terms[LEVEL_TERMS - 1];
    for (int term = LEVEL_TERMS - 2; term >= 0; term--)
        distance = distance * part + plan->level_terms[term];
    return (levels >> plan->level_bits) * plan->per_level + (int32_t)distance;
}

ALWAYS_INLINE void locate(const sums_plan *plan, const double *ones, const double *others,
                          int32_t *restrict positions, size_t count, sums_method method)
{
    if (method == SUMS_EVEN) {
        for (size_t at = 0; at < count; at++) {
            double scaled = (ones[at] + others[at]) * plan->scale;
            positions[at] = (int32_t)(scaled < plan->ceiling ? scaled : plan->ceiling);
        }
        return;
    }
    for (size_t at = 0; at < count; at++)
        positions[at] = scaled_bits(plan, ones[at] + others[at]);
    for (size_t at = 0; at < count; at++)
        positions[at] = levels_for(plan, positions[at]);
    for (size_t at = 0; method == SUMS_LEVELS && at < count; at++)
        positions[at] = distance_for(plan, positions[at]);
}

int32_t sc_locate_sum(const sums_plan *plan, double sum)
{
    int32_t position;
    locate(plan, &sum, &(double){0}, &position, 1, plan->method);
    return position;
}

typedef struct block {
    const double *ones, *others;
    size_t count;
    uint16_t draws[SUMS_BLOCK], states[SUMS_BLOCK];
    /* 1 or 0. A narrower type would make the compiler unroll the loop further. */
    uint16_t ambiguous[SUMS_BLOCK];
} block;

ALWAYS_INLINE void round_as(const sums_plan plan, block *restrict cells, sums_method method)
{
    const int32_t top = plan.table->top;
    int32_t positions[SUMS_BLOCK];
    size_t count = cells->count;
    locate(&plan, cells->ones, cells->others, positions, count, method);
    for (size_t at = 0; at < count; at++) {
        /* `most` is the highest that position + U can be. If its fraction is so small that the
         * lowest has another whole part, the cell is ambiguous. */
        int32_t most = positions[at] + plan.margin + (cells->draws[at] & (ONE_STATE - 1));
        int32_t state = most >> SUMS_FRACTION_BITS;
        cells->states[at] = (uint16_t)(state < top ? state : top);
        cells->ambiguous[at] = (most & (ONE_STATE - 1)) < 2 * plan.margin;
    }
}

ALWAYS_INLINE void round_block(const sums_plan *plan, block *cells)
{
    if (plan->method == SUMS_EVEN)
        round_as(*plan, cells, SUMS_EVEN);
    else if (plan->method == SUMS_SMOOTH)
        round_as(*plan, cells, SUMS_SMOOTH);
    else
        round_as(*plan, cells, SUMS_LEVELS);
}

#ifdef __x86_64__
__attribute__((target("avx2")))
#endif
static void round_block_by_avx2(const sums_plan *plan, block *cells)
{
    round_block(plan, cells);
}

/* Rounds from the tables alone. Each sum is a long chain of dependent lookups, and splitting it
 * into two passes lets the processor overlap many of them. */
static void round_by_table(const rank_finder finder, const double *ones, const double *others,
                           uint16_t *states, size_t count, uint64_t *generator)
{
    uint32_t ranks[SUMS_BLOCK];
    uint64_t own_generator = *generator;
    for (size_t at = 0; at < count; at++)
        ranks[at] = (uint32_t)rank_below(&finder, ones[at] + others[at]);
    for (size_t at = 0; at < count; at++) {
        double chance = chance_above(&finder, ranks[at], ones[at], others[at]);
        states[at] = round_from(&finder, ranks[at], chance, &own_generator);
    }
    *generator = own_generator;
}

void sc_round_sums(const sums_plan *plan, const double *ones, const double *others,
                   uint16_t *states, size_t count, uint64_t *generator)
{
    const rank_finder *finder = &plan->table->finder;
    if (plan->method == SUMS_BY_TABLE) {
        round_by_table(*finder, ones, others, states, count, generator);
        return;
    }
    block cells;
    cells.ones = ones, cells.others = others, cells.count = count;
    fill_with_draws(cells.draws, (count + 3) / 4, generator);
    if (plan->avx2)
        round_block_by_avx2(plan, &cells);
    else
        round_block(plan, &cells);

    const char *first = (const char *)cells.ambiguous,
               *end = (const char *)(cells.ambiguous + count);
    for (const char *next = first; (next = memchr(next, 1, (size_t)(end - next))) != NULL; next++) {
        size_t at = (size_t)(next - first) / sizeof *cells.ambiguous;
        cells.states[at] =
            round_sum_exactly(finder, ones[at], others[at], cells.draws[at] & (ONE_STATE - 1),
                              SUMS_FRACTION_BITS, generator);
    }
    memcpy(states, cells.states, count * sizeof *states);
}
