/*
 * AVX2 can shuffle bytes but not 16-bit lanes, which makes the lookups of vector.h slow there. So
 * this code does all that it can on bytes, and widens them to 16 bits only to multiply. Half of its
 * random bits come from the scalar integer units, which would otherwise be idle. ../merging.h
 * explains positions, and how the result stays exact.
 *
 * In each pair of cells, `high` is the larger state and `low` the smaller. For Morris the code uses
 * a smooth scale, log_q(1 + (q - 1) * count), in place of the position. The two agree at every
 * state, but between states the position is linear in the count and the scale is not. `dither`
 * makes up for that by putting U through the same curve.
 */
#include "array/merge/bytes.h"

#include <stdlib.h>

#ifdef __x86_64__
#include <immintrin.h>
#include <math.h>

#include "array/merge/exact_rounding.h"
#include "base/x86_features.h"

#define TARGET __attribute__((target("avx2")))
#define KERNEL ALWAYS_INLINE TARGET

typedef uint8_t bytes __attribute__((vector_size(32)));
typedef uint16_t lanes __attribute__((vector_size(32)));

#define ON_LANES(name, one, other) ((lanes)_mm256_##name((__m256i)(one), (__m256i)(other)))
#define ON_BYTES(name, one, other) ((bytes)ON_LANES(name, one, other))

/* If more than one cell in this many would be ambiguous, the "pairs" strategy is about as fast. */
enum { CELLS_PER_AMBIGUOUS = 80 };

/* A 16-bit value for each of 32 cells, in the order that AVX2's unpack instructions give. */
typedef struct wide {
    lanes half[2];
} wide;

typedef struct vector_plan {
    bytes low[2], high[2], mantissa_mask;
    lanes log_terms[4], draw_terms[2], fraction_mask;
} vector_plan;

KERNEL lanes all(unsigned value)
{
    return (lanes){0} + (uint16_t)value;
}

/* Copies a 16-byte table into both halves of a vector, since each half shuffles on its own. */
KERNEL bytes twice_over(const uint8_t *sixteen)
{
    return (bytes)_mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)sixteen));
}

KERNEL void make_vector_plan(const bytes_plan *plan, vector_plan *made)
{
    for (int index = 0; index < 2; index++) {
        made->low[index] = twice_over(plan->tables[index].low);
        made->high[index] = twice_over(plan->tables[index].high);
        made->draw_terms[index] = all(plan->draw_terms[index]);
    }
    for (int term = 0; term < 4; term++)
        made->log_terms[term] = all(plan->log_terms[term]);
    made->mantissa_mask = (bytes){0} + (uint8_t)((1u << plan->m_bits) - 1);
    made->fraction_mask = all((1u << plan->fraction_bits) - 1);
}

KERNEL lanes mul_high(lanes one, lanes other)
{
    return ON_LANES(mulhi_epu16, one, other);
}

KERNEL wide joined(bytes low, bytes high)
{
    return (wide){{ON_LANES(unpacklo_epi8, low, high), ON_LANES(unpackhi_epi8, low, high)}};
}

KERNEL wide look_up(const vector_plan *plan, int table, bytes index, bytes added_high)
{
    return joined(ON_BYTES(shuffle_epi8, plan->low[table], index),
                  ON_BYTES(shuffle_epi8, plan->high[table], index) + added_high);
}

/* Returns q^-levels scaled by 2^16, as a product of one lookup for each hexadecimal digit. */
KERNEL wide power(const vector_plan *plan, bytes levels)
{
    wide units = look_up(plan, 0, levels & 15, (bytes){0});
    wide sixteens = look_up(plan, 1, (bytes)((lanes)levels >> 4) & 15, (bytes){0});
    return (wide){
        {mul_high(units.half[0], sixteens.half[0]), mul_high(units.half[1], sixteens.half[1])}};
}

enum { MORRIS = -1 }; /* passed as `m_bits` to select the code for Morris */

/* The position of a sum is start_of(high) + distance_for(ratio_of(high, low)) / 2^fraction_bits. */

KERNEL bytes start_of(const vector_plan *plan, bytes state, int m_bits)
{
    return m_bits == MORRIS ? state : state & ~plan->mantissa_mask;
}

/*
 * Returns the size of the sum relative to the larger state.
 *
 * For Morris it is q^(low - high) - q^-high, scaled by 2^16. For Csuros it is how far the sum lies
 * above the start of the larger state's level, in that level's gaps, with 2^14 for a whole level:
 *
 *     high_mantissa + (m + low_mantissa) / 2^(high_level - low_level) - m / 2^high_level
 */
KERNEL wide ratio_of(const vector_plan *plan, bytes high, bytes low, int m_bits)
{
    if (m_bits == MORRIS) {
        wide apart = power(plan, high - low), offset = power(plan, high);
        return (wide){{ON_LANES(subs_epu16, apart.half[0], offset.half[0]),
                       ON_LANES(subs_epu16, apart.half[1], offset.half[1])}};
    }
    bytes high_mantissa = high & plan->mantissa_mask, low_mantissa = low & plan->mantissa_mask;
    bytes level = (bytes)((lanes)(high - high_mantissa) >> m_bits);
    bytes apart = level - (bytes)((lanes)(low - low_mantissa) >> m_bits);
    if (m_bits < 4) {
        level = ON_BYTES(min_epu8, level, (bytes){0} + 15);
        apart = ON_BYTES(min_epu8, apart, (bytes){0} + 15);
    }
    wide size = joined((bytes){0}, (bytes)((lanes)low_mantissa << (7 - m_bits)) | 0x80);
    wide halvings = look_up(plan, 0, apart, (bytes){0});
    wide rest = look_up(plan, 1, level, (bytes)((lanes)high_mantissa << (6 - m_bits)));
    return (wide){{mul_high(size.half[0], halvings.half[0]) + rest.half[0],
                   mul_high(size.half[1], halvings.half[1]) + rest.half[1]}};
}

/* Returns how many states the sum lies above start_of, in fixed point. For Morris that is log_q(1 +
 * ratio), on the smooth scale. */
KERNEL lanes distance_for(const vector_plan *plan, lanes ratio, int m_bits)
{
    /* Past the end of the level, which is at 2^14, the gaps are twice as wide. */
    if (m_bits != MORRIS)
        return ON_LANES(min_epu16, ratio, ON_LANES(avg_epu16, ratio, all(1 << 14)));
    lanes series = plan->log_terms[3];
    for (int term = 2; term >= 0; term--)
        series = plan->log_terms[term] - mul_high(series, ratio);
    return mul_high(series, ratio);
}

/* Returns U in fixed point. For the smooth scale of Morris it returns 1 - log_q(q - (q - 1) * U)
 * instead, approximated by a quadratic. */
KERNEL lanes dither(const vector_plan *plan, lanes draws, int m_bits)
{
    if (m_bits != MORRIS)
        return draws & plan->fraction_mask;
    return mul_high(draws, plan->draw_terms[0] + mul_high(draws, plan->draw_terms[1]));
}

typedef uint64_t quarters __attribute__((vector_size(32)));

/* Returns 256 random bits, from four copies of Blackman and Vigna's xoroshiro128+. */
KERNEL lanes next_draws(quarters state[2])
{
    const quarters rotate_24 = {0x0403020100070605, 0x0c0b0a09080f0e0d, 0x0403020100070605,
                                0x0c0b0a09080f0e0d};
    quarters draws = state[0] + state[1], mixed = state[0] ^ state[1];
    state[0] = (quarters)ON_BYTES(shuffle_epi8, state[0], rotate_24) ^ mixed ^ mixed << 16;
    state[1] = mixed << 37 | mixed >> 27;
    return (lanes)draws;
}

enum { BLOCK = 2048, VECTORS = BLOCK / BYTES_STRIDE };

/* The intermediate results for one block. A block is merged in several passes, each with a loop so
 * short that the processor overlaps many of its iterations. */
typedef struct block {
    bytes high[VECTORS], low[VECTORS];
    wide ratios[VECTORS], draws[VECTORS];
    uint32_t ambiguous[VECTORS]; /* a bit for each cell that must be done again */
} block;

/* Rounds a block's ambiguous cells again, from the tables. */
KERNEL void resolve_ambiguous(const bytes_plan *plan, const sc_table *table, const block *cells,
                              uint8_t *ours, uint64_t *generator)
{
    uint64_t certain = 0;
    for (unsigned at = 0; at < VECTORS; at += 8) {
        __m256i ambiguous = _mm256_loadu_si256((const void *)&cells->ambiguous[at]);
        certain |= (uint64_t)_mm256_movemask_ps((__m256)_mm256_cmpeq_epi32(ambiguous, (__m256i){0}))
                   << at;
    }
    unsigned bits = plan->binary ? plan->fraction_bits : 16;
    for (uint64_t vectors = ~certain; vectors != 0; vectors &= vectors - 1) {
        unsigned at = (unsigned)__builtin_ctzll(vectors);
        for (uint32_t ambiguous = cells->ambiguous[at]; ambiguous != 0;
             ambiguous &= ambiguous - 1) {
            unsigned cell = (unsigned)__builtin_ctz(ambiguous);
            /* Find the cell's draw in the lane to which `joined` moved the cell. */
            unsigned draw = cells->draws[at].half[cell >> 3 & 1][(cell & 16) >> 1 | (cell & 7)];
            ours[at * BYTES_STRIDE + cell] = (uint8_t)round_sum_exactly(
                &table->finder, table->estimates[cells->high[at][cell]],
                table->estimates[cells->low[at][cell]], draw & ((1u << bits) - 1), bits, generator);
        }
    }
}

KERNEL void merge_as(const bytes_plan *scalars, const sc_table *table, uint8_t *ours,
                     const uint8_t *theirs, size_t count, uint64_t *generator, int m_bits,
                     int fraction_bits)
{
    vector_plan plan;
    make_vector_plan(scalars, &plan);
    const lanes most_error = all(scalars->most_error);
    const bytes margin = (bytes){0} + (uint8_t)scalars->margin,
                top = (bytes){0} + (uint8_t)table->top;
    uint64_t own_generator = *generator;
    quarters generators[2];
    fill_with_draws(generators, sizeof generators / 8, &own_generator);
    block cells;

    for (size_t size; count > 0; count -= size, ours += size, theirs += size) {
        size = count < BLOCK ? count : BLOCK;
        size_t vectors = size / BYTES_STRIDE;
        for (size_t at = 0; at < vectors; at++) {
            bytes one, other;
            memcpy(&one, ours + at * BYTES_STRIDE, sizeof one);
            memcpy(&other, theirs + at * BYTES_STRIDE, sizeof other);
            bytes high = ON_BYTES(max_epu8, one, other), low = ON_BYTES(min_epu8, one, other);
            cells.high[at] = high, cells.low[at] = low;
            wide ratio = ratio_of(&plan, high, low, m_bits);
            cells.ratios[at].half[0] = ratio.half[0], cells.ratios[at].half[1] = ratio.half[1];
            cells.draws[at].half[0] = next_draws(generators);
            fill_with_draws(&cells.draws[at].half[1], sizeof(lanes) / 8, &own_generator);
        }
        for (size_t at = 0; at < vectors; at++) {
            __builtin_prefetch((void *)((uintptr_t)ours + at * BYTES_STRIDE + 2 * BLOCK));
            __builtin_prefetch((void *)((uintptr_t)theirs + at * BYTES_STRIDE + 2 * BLOCK));
            lanes most[2];
            for (size_t half = 0; half < 2; half++)
                most[half] = distance_for(&plan, cells.ratios[at].half[half], m_bits) +
                             (dither(&plan, cells.draws[at].half[half], m_bits) + most_error);
            bytes distance =
                ON_BYTES(packus_epi16, most[0] >> fraction_bits, most[1] >> fraction_bits);
            bytes start = start_of(&plan, cells.high[at], m_bits);
            bytes merged = ON_BYTES(min_epu8, ON_BYTES(adds_epu8, start, distance), top);
            memcpy(ours + at * BYTES_STRIDE, &merged, sizeof merged);
            bytes past =
                ON_BYTES(packs_epi16, most[0] & plan.fraction_mask, most[1] & plan.fraction_mask);
            cells.ambiguous[at] =
                (uint32_t)_mm256_movemask_epi8((__m256i)ON_BYTES(cmpgt_epi8, margin, past));
        }
        for (size_t at = vectors; at < VECTORS; at++)
            cells.ambiguous[at] = 0;
        resolve_ambiguous(scalars, table, &cells, ours, &own_generator);
    }
    *generator = own_generator;
}

TARGET void sc_merge_bytes(const bytes_plan *plan, const sc_table *table, uint8_t *ours,
                           const uint8_t *theirs, size_t count, uint64_t *generator)
{
    /* The commonest plans get code of their own, because a shift by a constant needs no
     * register. */
    if (!plan->binary && plan->fraction_bits == 12)
        merge_as(plan, table, ours, theirs, count, generator, MORRIS, 12);
    else if (!plan->binary)
        merge_as(plan, table, ours, theirs, count, generator, MORRIS, plan->fraction_bits);
    else if (plan->m_bits == 4)
        merge_as(plan, table, ours, theirs, count, generator, 4, 10);
    else
        merge_as(plan, table, ours, theirs, count, generator, plan->m_bits, plan->fraction_bits);
}

/* Planning */

static uint16_t to_lane(double value)
{
    return (uint16_t)fmin(value + 0.5, UINT16_MAX);
}

static void set_entry(split_table *table, int index, unsigned value)
{
    table->low[index] = (uint8_t)value;
    table->high[index] = (uint8_t)(value >> 8);
}

static bytes_plan binary_plan(unsigned m_bits)
{
    bytes_plan plan = {
        .binary = true, .m_bits = (uint16_t)m_bits, .fraction_bits = (uint16_t)(14 - m_bits)};
    for (int levels = 0; levels < 16; levels++) {
        set_entry(&plan.tables[0], levels, 0x8000u >> levels);
        set_entry(&plan.tables[1], levels, -(0x4000u >> levels));
    }
    return plan;
}

static bytes_plan morris_plan(double q)
{
    /* With these terms t, x * (t0 - t1 x + t2 x^2 - t3 x^3) is within 0.0001 of ln(1 + x) for x
     * from 0 to 1. */
    static const double log_terms[] = {0.9974442, 0.4712839, 0.2256685, 0.0587527};
    double log_q = log(q);
    bytes_plan plan = {.fraction_bits = (uint16_t)fmin(13, fmax(1, floor(log2(0x1p16 * log_q))))};
    double one_state = 1 << plan.fraction_bits, bend = 4 * (log((q + 1) / 2) / log_q - 0.5);
    for (int digit = 0; digit < 16; digit++) {
        set_entry(&plan.tables[0], digit, to_lane(0x1p16 * pow(q, -digit)));
        set_entry(&plan.tables[1], digit, to_lane(0x1p16 * pow(q, -16 * digit)));
    }
    for (int term = 0; term < 4; term++)
        plan.log_terms[term] = to_lane(log_terms[term] * one_state / log_q);
    plan.draw_terms[1] = to_lane(bend * one_state);
    plan.draw_terms[0] = (uint16_t)(one_state - plan.draw_terms[1]);
    return plan;
}

/* Converts a fraction of the gap between two estimates to the scale that the kernel uses. */
static double fraction_on_scale(const bytes_plan *plan, double q, double fraction)
{
    return plan->binary ? fraction : log1p(fraction * (q - 1)) / log1p(q - 1);
}

/* The next two functions measure the kernel's error on every pair of states and on every draw, so
 * that the margin does not depend on an analysis of rounding errors. */

static TARGET error_range errors_of_positions(const bytes_plan *scalars, const sc_table *table)
{
    vector_plan plan;
    make_vector_plan(scalars, &plan);
    double one_state = 1 << scalars->fraction_bits;
    int m_bits = scalars->binary ? scalars->m_bits : MORRIS;
    error_range errors = {0, 0};
    for (unsigned high = 0; high <= table->top; high++)
        for (unsigned low = 0; low <= high; low++) {
            bytes highs = (bytes){0} + (uint8_t)high, lows = (bytes){0} + (uint8_t)low;
            lanes above = distance_for(&plan, ratio_of(&plan, highs, lows, m_bits).half[0], m_bits);
            double one = table->estimates[high], other = table->estimates[low];
            double computed = start_of(&plan, highs, m_bits)[0] + above[0] / one_state;
            size_t lower = rank_below(&table->finder, one + other);
            double chance = chance_above(&table->finder, lower, one, other);
            /* Every position at or past the top gives the top, so that is no error. */
            if (lower < table->top || computed < table->top)
                widen(&errors, ((double)lower +
                                fraction_on_scale(scalars, table->scheme.real, chance) - computed) *
                                   one_state);
        }
    return errors;
}

static TARGET error_range errors_of_draws(const bytes_plan *scalars, double q)
{
    if (scalars->binary)
        return (error_range){0, 1};
    vector_plan plan;
    make_vector_plan(scalars, &plan);
    double one_state = 1 << scalars->fraction_bits, from = 0;
    error_range errors = {0, 0};
    for (unsigned draw = 0; draw <= UINT16_MAX; draw++) {
        double computed = dither(&plan, all(draw), MORRIS)[0];
        double to = (1 - fraction_on_scale(scalars, q, (UINT16_MAX - draw) * 0x1p-16)) * one_state;
        widen(&errors, from - computed);
        widen(&errors, to - computed);
        from = to;
    }
    return errors;
}

bool sc_plan_bytes(const sc_table *table, bytes_plan *plan)
{
    const sc_scheme *scheme = &table->scheme;
    uint64_t m = scheme->whole;
    if (!sc_has_avx2() || table->cell_bits != 8 ||
        (scheme->kind != SC_MORRIS && scheme->kind != SC_CSUROS))
        return false;
    if (scheme->real == 2 && (m & (m - 1)) == 0 && m <= 64)
        *plan = binary_plan((unsigned)__builtin_ctzll(m));
    else if (m == 1)
        *plan = morris_plan(scheme->real);
    else
        return false;

    error_range positions = errors_of_positions(plan, table),
                draws = errors_of_draws(plan, scheme->real);
    double most = ceil(positions.most + draws.most) - 1,
           margin = most - floor(positions.least + draws.least);
    if (margin * CELLS_PER_AMBIGUOUS > 1 << plan->fraction_bits || margin > INT8_MAX)
        return false;
    plan->most_error = (uint16_t)most;
    plan->margin = (uint16_t)margin;
    return true;
}

#else

bool sc_plan_bytes(const sc_table *table, bytes_plan *plan)
{
    (void)table, (void)plan;
    return false;
}

void sc_merge_bytes(const bytes_plan *plan, const sc_table *table, uint8_t *ours,
                    const uint8_t *theirs, size_t count, uint64_t *generator)
{
    (void)plan, (void)table, (void)ours, (void)theirs, (void)count, (void)generator;
    abort(); /* unreachable, since sc_plan_bytes never makes a plan */
}

#endif
