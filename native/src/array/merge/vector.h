/*
 * The "lanes" strategy, written once for every instruction set, with one cell in each 16-bit lane.
 * ../merging.h explains positions, and how the result stays exact.
 *
 * Each instruction set's file defines the following, and then includes this one:
 *
 *   lanes, TARGET            the vector type, and the attribute that enables its instructions
 *   lowest, highest          the unsigned minimum and maximum of each pair of lanes
 *   mul_high                 the upper 16 bits of each product
 *   add_or_max, sub_or_zero  saturating addition and subtraction
 *   lookup_table             a table of sixteen entries, which make_lookup builds
 *   look_up                  the entry for each lane, whose value is from 0 to 15
 *   LOOKUP_WRAPS             whether look_up ignores the higher bits of a lane
 *   lanes_above              a mask with MASK_BITS bits set for each lane that is above a limit
 */
#include "array/cells.h"
#include "array/merge/exact_rounding.h"
#include "array/merge/kernel.h"

enum { LANES = sizeof(lanes) / sizeof(uint16_t) };

typedef uint32_t halves __attribute__((vector_size(sizeof(lanes))));
typedef float floats __attribute__((vector_size(sizeof(lanes))));
typedef uint64_t quarters __attribute__((vector_size(sizeof(lanes))));

KERNEL lanes load(const void *address)
{
    lanes loaded;
    memcpy(&loaded, address, sizeof loaded);
    return loaded;
}

KERNEL void store(void *address, lanes stored)
{
    memcpy(address, &stored, sizeof stored);
}

KERNEL lanes all(unsigned value)
{
    return (lanes){0} + (uint16_t)value;
}

/* Positions */

/* A plan as vectors, made once so that a loop can keep it in registers. */
typedef struct vector_plan {
    merge_plan scalars;
    lookup_table powers[3], level_start, level_slope, level_position;
    lanes bend_slope[MAX_BENDS], bend_height[MAX_BENDS];
    lanes m, m_reciprocal, mu, one_state, top;
    halves float_shift, float_mask, dropped_bits;
} vector_plan;

typedef struct position {
    lanes whole, fraction; /* `fraction` is in fixed point, and may be 1 or more */
} position;

KERNEL void make_vector_plan(const merge_plan *plan, uint16_t top, vector_plan *made)
{
    made->scalars = *plan;
    for (int digit_index = 0; digit_index < 3; digit_index++)
        made->powers[digit_index] = make_lookup(plan->powers[digit_index]);
    made->level_start = make_lookup(plan->level_start);
    made->level_slope = make_lookup(plan->level_slope);
    made->level_position = make_lookup(plan->level_position);
    for (int bend = 0; bend < MAX_BENDS; bend++) {
        made->bend_slope[bend] = all(plan->bend_slope[bend]);
        made->bend_height[bend] = all(plan->bend_height[bend]);
    }
    made->m = all(plan->m);
    made->m_reciprocal = all(plan->m_reciprocal);
    made->mu = all(plan->mu);
    made->one_state = all(1u << plan->fraction_bits);
    made->top = all(top);
    made->float_shift = (halves){0} + (23u - plan->m_bits);
    made->float_mask = ((halves){0} + UINT16_MAX) << made->float_shift;
    made->dropped_bits = made->float_shift - plan->fraction_bits;
}

/* Returns the factor of q^-levels that comes from one hexadecimal digit of `levels`. */
KERNEL lanes power_of_digit(const vector_plan *plan, lanes levels, int digit_index, bool last)
{
    lanes digit = levels >> 4 * digit_index;
    return look_up(plan->powers[digit_index], last || LOOKUP_WRAPS ? digit : digit & 15);
}

/* Returns size * q^-levels. For Morris the size is always mu, which the first table includes. */
KERNEL lanes shrunk(const vector_plan *plan, lanes size, lanes levels, bool morris, bool wide)
{
    lanes product =
        mul_high(power_of_digit(plan, levels, 0, false), power_of_digit(plan, levels, 1, !wide));
    if (wide)
        product = mul_high(product, power_of_digit(plan, levels, 2, true));
    return morris ? product : mul_high(product, size);
}

/*
 * Returns the position of the sum of two Morris or Csuros states, where high >= low.
 *
 * Every level is the first level scaled by a power of q. So this measures the sum from the start of
 * the larger state's level, in that level's gaps, which keeps it small enough for a lane. It then
 * finds the position of that number as if it were a count, and adds the level's first state.
 */
KERNEL position locate_geometric(const vector_plan *plan, lanes high, lanes low, bool morris,
                                 bool wide)
{
    lanes high_level = morris ? high : mul_high(high, plan->m_reciprocal);
    lanes low_level = morris ? low : mul_high(low, plan->m_reciprocal);
    lanes start = morris ? high : high_level * plan->m;
    lanes low_size = plan->mu + (low - low_level * plan->m) * plan->one_state;
    lanes sum = sub_or_zero(shrunk(plan, low_size, high_level - low_level, morris, wide),
                            shrunk(plan, plan->mu, high_level, morris, wide));
    if (!morris)
        sum += (high - start) * plan->one_state;

    lanes leading = sum >> 12;
    lanes rest =
        mul_high(sum - look_up(plan->level_start, leading), look_up(plan->level_slope, leading));
    /* The position is a concave function of the count, made of one straight line for each level. So
     * it is the lowest of those lines, and needs no branch. */
    lanes distance = lowest(rest, mul_high(rest, plan->bend_slope[0]) + plan->bend_height[0]);
#pragma GCC unroll 1
    for (int bend = 1; SC_IMPL_RARELY(bend < plan->scalars.bends); bend++)
        distance =
            lowest(distance, mul_high(rest, plan->bend_slope[bend]) + plan->bend_height[bend]);
    return (position){start, distance + look_up(plan->level_position, leading)};
}

/* Returns how many states the sum lies above the larger one, with 23 - m_bits bits of fraction.
 * With q = 2 and m a power of two, a state's bits are the exponent and the mantissa of 2 *
 * (estimate / m + 1). So shifting them into a float lets the floating-point adder do the work. */
KERNEL halves add_as_floats(const vector_plan *plan, halves high, halves low)
{
    const uint32_t two = 0x40000000;
    halves larger = (high & plan->float_mask) | two, smaller = (low & plan->float_mask) | two;
    return (halves)((floats)smaller - 2 + (floats)larger) - larger;
}

/* Returns the position for MERGE_BINARY. A float takes two lanes, so the even and the odd lanes are
 * added separately. */
KERNEL position locate_binary(const vector_plan *plan, lanes high, lanes low)
{
    halves highs = (halves)high, lows = (halves)low;
    halves even = add_as_floats(plan, highs << plan->float_shift, lows << plan->float_shift);
    halves odd =
        add_as_floats(plan, highs >> 16 << plan->float_shift, lows >> 16 << plan->float_shift);
    lanes distance = (lanes)(even >> plan->float_shift | odd >> plan->float_shift << 16);
    lanes fraction =
        (lanes)((even >> plan->dropped_bits & 0xffff) | odd >> plan->dropped_bits << 16);
    return (position){add_or_max(high, distance), fraction & (plan->one_state - 1)};
}

/* Merging */

typedef enum variant { BINARY, MORRIS, CSUROS, MORRIS_WIDE, CSUROS_WIDE } variant;

static variant variant_of(const merge_plan *plan)
{
    if (plan->method == MERGE_BINARY)
        return BINARY;
    return plan->wide ? (plan->m == 1 ? MORRIS_WIDE : CSUROS_WIDE)
                      : (plan->m == 1 ? MORRIS : CSUROS);
}

KERNEL position locate(const vector_plan *plan, lanes one, lanes other, variant which)
{
    lanes high = highest(one, other), low = lowest(one, other);
    if (which == BINARY)
        return locate_binary(plan, high, low);
    return locate_geometric(plan, high, low, which == MORRIS || which == MORRIS_WIDE,
                            which >= MORRIS_WIDE);
}

KERNEL quarters rotated(quarters words, int by)
{
    return words << by | words >> (64 - by);
}

/* Returns a vector of random bits, from one copy of Blackman and Vigna's xoroshiro128+ for every
 * four lanes. The caller keeps only each lane's high bits, which drops that generator's weak low
 * bits. */
KERNEL lanes next_draws(quarters state[2])
{
    quarters draws = state[0] + state[1], mixed = state[0] ^ state[1];
    state[0] = rotated(state[0], 24) ^ mixed ^ mixed << 16;
    state[1] = rotated(mixed, 37);
    return (lanes)draws;
}

/* Cells are merged two vectors at a time, which gives the processor two independent chains of work.
 * This loads one of the two. One-byte cells are split into the even ones and the odd ones. */
KERNEL lanes load_half(const char *cells, int half, bool bytes)
{
    if (!bytes)
        return load(cells + (size_t)half * sizeof(lanes));
    return half == 0 ? load(cells) & 0xff : load(cells) >> 8;
}

KERNEL void store_halves(char *cells, const lanes pair[2], bool bytes)
{
    store(cells, bytes ? pair[0] | pair[1] << 8 : pair[0]);
    if (!bytes)
        store(cells + sizeof(lanes), pair[1]);
}

/* A pair of vectors that has an ambiguous lane. Such pairs are saved and resolved after the loop,
 * because a call inside the loop would force every vector register to be spilled. */
typedef struct ambiguous_lanes {
    lanes one[2], other[2], leading[2], fraction[2];
    char *cells;
} ambiguous_lanes;

/* Rounds again, from the tables, each lane whose fraction is above `safe`. */
static TARGET void resolve_ambiguous(merge_run *run, const ambiguous_lanes *deferred, lanes safe,
                                     bool bytes)
{
    const double *estimates = run->table->estimates;
    for (unsigned half = 0; half < 2; half++)
        for (uint64_t mask = lanes_above(deferred->fraction[half], safe); mask != 0;) {
            unsigned lane = (unsigned)__builtin_ctzll(mask) / MASK_BITS;
            mask &= ~(((UINT64_C(1) << MASK_BITS) - 1) << lane * MASK_BITS);
            set_cell((void *)deferred->cells, bytes ? 2 * lane + half : half * LANES + lane,
                     bytes ? 8 : 16,
                     round_sum_exactly(&run->table->finder, estimates[deferred->one[half][lane]],
                                       estimates[deferred->other[half][lane]],
                                       deferred->leading[half][lane], run->plan->fraction_bits,
                                       &run->generator));
        }
}

KERNEL void merge_block(merge_run *run, const vector_plan *restrict plan, char *target,
                        const char *source, size_t count, bool bytes, variant which)
{
    const lanes least_error = all((uint16_t)plan->scalars.least_error);
    const lanes fraction_mask = plan->one_state - 1, safe = plan->one_state - plan->scalars.margin;
    const lanes to_whole = all(1u << (16 - plan->scalars.fraction_bits));
    const size_t width = bytes ? 1 : 2;
    quarters generators[2] = {(quarters)load(run->lane_generators[0]),
                              (quarters)load(run->lane_generators[1])};
    ambiguous_lanes ambiguous[BLOCK_CELLS / (2 * LANES)], *unused = ambiguous;

    for (size_t at = 0; at < count * width; at += 2 * LANES * width) {
        __builtin_prefetch(target + at + 2048);
        __builtin_prefetch(source + at + 2048);
        lanes one[2], other[2], leading[2], fraction[2], merged[2];
#pragma GCC unroll 2
        for (int half = 0; half < 2; half++) {
            one[half] = load_half(target + at, half, bytes);
            other[half] = load_half(source + at, half, bytes);
            position sum = locate(plan, one[half], other[half], which);
            /* Multiplying is cheaper than shifting by a variable. */
            leading[half] = mul_high(next_draws(generators), plan->one_state);
            /* `least` is the lowest that position + U can be. If its fraction is within the margin
             * of 1, the true value may have another whole part, and the lane is ambiguous. */
            lanes least = sum.fraction + leading[half] + least_error;
            merged[half] = lowest(add_or_max(sum.whole, mul_high(least, to_whole)), plan->top);
            fraction[half] = least & fraction_mask;
        }
        store_halves(target + at, merged, bytes);
        if (SC_IMPL_RARELY(lanes_above(highest(fraction[0], fraction[1]), safe)))
            *unused++ = (ambiguous_lanes){{one[0], one[1]},
                                          {other[0], other[1]},
                                          {leading[0], leading[1]},
                                          {fraction[0], fraction[1]},
                                          target + at};
    }
    store(run->lane_generators[0], (lanes)generators[0]);
    store(run->lane_generators[1], (lanes)generators[1]);
    for (const ambiguous_lanes *deferred = ambiguous; deferred < unused; deferred++)
        resolve_ambiguous(run, deferred, safe, bytes);
}

static TARGET void merge_bytes(merge_run *run, const vector_plan *plan, void *target,
                               const void *source, size_t count)
{
    variant which = variant_of(&plan->scalars);
    if (which == BINARY)
        merge_block(run, plan, target, source, count, true, BINARY);
    else if (which == MORRIS)
        merge_block(run, plan, target, source, count, true, MORRIS);
    else
        merge_block(run, plan, target, source, count, true, CSUROS);
}

static TARGET void merge_wide(merge_run *run, const vector_plan *plan, void *target,
                              const void *source, size_t count)
{
    variant which = variant_of(&plan->scalars);
    if (which == BINARY)
        merge_block(run, plan, target, source, count, false, BINARY);
    else if (which == MORRIS_WIDE)
        merge_block(run, plan, target, source, count, false, MORRIS_WIDE);
    else
        merge_block(run, plan, target, source, count, false, CSUROS_WIDE);
}

/* 10-bit cells are unpacked into lanes, merged and packed again. Two vectors of words become three
 * vectors of lanes. The cells come out in whatever order is cheapest, which does not matter because
 * both arrays get the same order. */
#define PACKED_FIELDS UINT64_C(0x000003ff000003ff)

KERNEL void unpack(const uint64_t *words, size_t count, lanes *cells)
{
    for (size_t at = 0; at < count; at += LANES / 2) {
        quarters pair[2] = {(quarters)load(words + at), (quarters)load(words + at + LANES / 4)};
        for (int half = 0; half < 2; half++)
            pair[half] = (pair[half] & 0x3fffffff) | pair[half] >> 30 << 32;
        for (int shift = 0; shift < 30; shift += 10)
            *cells++ = (lanes)((pair[0] >> shift & PACKED_FIELDS) |
                               (pair[1] >> shift & PACKED_FIELDS) << 16);
    }
}

KERNEL void pack(const lanes *cells, size_t count, uint64_t *words)
{
    for (size_t at = 0; at < count; at += LANES / 2, cells += 3)
        for (int half = 0; half < 2; half++) {
            quarters spread = {0};
            for (int field = 0; field < 3; field++)
                spread |= ((quarters)cells[field] >> 16 * half & PACKED_FIELDS) << 10 * field;
            store(words + at + half * LANES / 4,
                  (lanes)((spread & 0x3fffffff) | spread >> 32 << 30));
        }
}

static TARGET void merge_words(merge_run *run, uint64_t *target, const uint64_t *source,
                               size_t count)
{
    vector_plan plan;
    make_vector_plan(run->plan, run->table->top, &plan);
    const unsigned bits = run->table->cell_bits, per_word = 64 / bits;
    for (size_t done = 0, words; done < count; done += words) {
        size_t cells = block_size((count - done) * per_word);
        words = cells / per_word;
        if (bits == 8) {
            merge_bytes(run, &plan, target + done, source + done, cells);
        } else if (bits == 16) {
            merge_wide(run, &plan, target + done, source + done, cells);
        } else {
            lanes ours[BLOCK_CELLS / LANES], theirs[BLOCK_CELLS / LANES];
            unpack(target + done, words, ours);
            unpack(source + done, words, theirs);
            merge_wide(run, &plan, ours, theirs, cells);
            pack(ours, words, target + done);
        }
    }
}

static TARGET void locate_sums(const merge_plan *scalars, const uint16_t *ones,
                               const uint16_t *others, size_t count, uint16_t *whole,
                               uint16_t *fraction)
{
    vector_plan plan;
    make_vector_plan(scalars, UINT16_MAX, &plan);
    for (size_t first = 0; first < count; first += LANES) {
        position at = locate(&plan, load(ones + first), load(others + first), variant_of(scalars));
        store(whole + first, at.whole);
        store(fraction + first, at.fraction);
    }
}
