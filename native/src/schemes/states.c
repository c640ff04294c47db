/*
 * The states of every scheme but DLM probability fall into levels. A level is a run of consecutive
 * states whose estimates are evenly spaced. Csuros has levels of m states, Morris has levels of
 * one, DLM float has a level for each exponent, and Exact and Sampled have a single level. For
 * example, Csuros with m = 4 and q = 2:
 *
 *     state      0  1  2  3 | 4  5  6   7 |  8   9  10  11
 *     estimate   0  1  2  3 | 4  6  8  10 | 12  16  20  24
 *     level      0, gap 1   | 1, gap 2    | 2, gap 4
 *
 * Each rule is written once in terms of levels, and level_at holds most of what differs by scheme.
 */
#include "schemes/states.h"

#include <math.h>

#include "base/words.h"

#define BITS_OF_ONE UINT64_C(0x3ff0000000000000)

typedef struct level {
    uint64_t first; /* its first state */
    uint64_t size;  /* how many states it has */
    double base;    /* f(first) */
    double gap;
} level;

static bool is_geometric(const sc_scheme *scheme)
{
    return scheme->kind == SC_MORRIS || scheme->kind == SC_CSUROS;
}

/* A number held as the sum of two doubles, which gives it 106 bits. */
typedef struct pair {
    double high, low;
} pair;

static pair pair_of(double larger, double smaller)
{
    double high = larger + smaller;
    return (pair){high, smaller - (high - larger)};
}

/* Returns a * b + c. None of them may be negative. */
static pair multiply_add(pair a, pair b, double c)
{
    double product = a.high * b.high;
    double rest = fma(a.high, b.high, -product) + (a.high * b.low + a.low * b.high);
    pair sum = product > c ? pair_of(product, c) : pair_of(c, product);
    return pair_of(sum.high, sum.low + rest);
}

/* Does the work of geometric_sum with 106 bits of precision. */
static double long_geometric_sum(double q, uint64_t exponent)
{
    pair sum = {1, 0};
    for (int bit = 62 - __builtin_clzll(exponent); bit >= 0; bit--) {
        sum = multiply_add(sum, multiply_add(sum, (pair){q - 1, 0}, 2), 0);
        if (exponent >> bit & 1)
            sum = multiply_add(sum, (pair){q, 0}, 1);
    }
    return isfinite(sum.high) ? sum.high : INFINITY;
}

/* Returns (q^exponent - 1) / (q - 1), by repeated squaring in a form that does not lose precision
 * as q nears 1. */
static double geometric_sum(double q, uint64_t exponent)
{
    if (exponent == 0)
        return 0;
    /* With this many levels, neighbouring sums can differ by less than the rounding error of
     * doubles, and f could then fall from one level to the next. */
    if (exponent > UINT32_MAX)
        return long_geometric_sum(q, exponent);
    double growth = q - 1, sum = 1;
    for (int bit = 62 - __builtin_clzll(exponent); bit >= 0; bit--) {
        sum *= 2 + growth * sum;
        if (exponent >> bit & 1)
            sum = sum * q + 1;
    }
    return sum;
}

static double power_of_two(uint64_t exponent)
{
    return exponent < 1024 ? double_of(BITS_OF_ONE + (exponent << 52)) : INFINITY;
}

static uint64_t mantissa_limit(const sc_scheme *scheme)
{
    return UINT64_C(1) << (scheme->mantissa_bits & 63);
}

static uint64_t level_number(const sc_scheme *scheme, uint64_t state)
{
    if (scheme->kind == SC_DLM_FLOAT)
        return state >> (scheme->mantissa_bits & 63);
    if (!is_geometric(scheme))
        return 0;
    /* Divide by m with a multiplication. The reciprocal was rounded down, so the product is at most
     * one too small, and the last line corrects it. */
    uint64_t number = (uint64_t)(((sc_impl_wide)state * scheme->reciprocal) >> 64);
    return number + (state - number * scheme->whole >= scheme->whole);
}

static level level_at(const sc_scheme *scheme, uint64_t number)
{
    if (is_geometric(scheme)) {
        double sum = geometric_sum(scheme->real, number);
        return (level){number * scheme->whole, scheme->whole, (double)scheme->whole * sum,
                       1 + (scheme->real - 1) * sum};
    }
    if (scheme->kind == SC_DLM_FLOAT) {
        /* The mantissa goes on past the threshold if only contention halves it, and in the last
         * level, where the exponent cannot rise. */
        bool runs_on = scheme->on_contention || number == level_number(scheme, scheme->top);
        return (level){number * mantissa_limit(scheme),
                       runs_on ? mantissa_limit(scheme) : scheme->whole, 0, power_of_two(number)};
    }
    double gap = scheme->kind == SC_SAMPLED ? double_of(scheme->reciprocal) : 1;
    return (level){0, UINT64_MAX, 0, gap};
}

static level level_of(const sc_scheme *scheme, uint64_t state)
{
    return level_at(scheme, level_number(scheme, state));
}

static double estimate_in(const level *here, uint64_t state)
{
    return state == here->first ? here->base
                                : here->base + (double)(state - here->first) * here->gap;
}

double sc_impl_probability_of_state(uint64_t state)
{
    return double_of(BITS_OF_ONE - state);
}

uint64_t sc_impl_state_of_probability(double probability)
{
    return BITS_OF_ONE - bits_of(probability);
}

double sc_impl_state_estimate(const sc_scheme *scheme, uint64_t state)
{
    if (scheme->kind == SC_DLM_PROBABILITY) {
        double x = sc_impl_probability_of_state(state);
        return scheme->real * (1 - x) / x; /* a/x - a would cancel near x = 1 */
    }
    if (scheme->kind == SC_SAMPLED)
        return (double)state / scheme->real;
    uint64_t number = level_number(scheme, state);
    level here = level_at(scheme, number);
    double estimate = estimate_in(&here, state);
    /* Where the gap is nearly as small as the spacing of doubles, rounding can lift an estimate
     * above the start of the next level. Clamp it, so that f never falls. */
    if (here.gap < estimate * 0x1p-36 && is_geometric(scheme))
        return fmin(estimate, level_at(scheme, number + 1).base);
    return estimate;
}

double sc_impl_state_gap(const sc_scheme *scheme, uint64_t state)
{
    if (scheme->kind == SC_DLM_PROBABILITY)
        return 1 / sc_impl_probability_of_state(state);
    return level_of(scheme, state).gap;
}

uint64_t sc_impl_state_next(const sc_scheme *scheme, uint64_t state)
{
    if (state >= scheme->top)
        return scheme->top;
    if (scheme->kind != SC_DLM_FLOAT)
        return state + 1;
    level here = level_of(scheme, state);
    if (state + 1 - here.first < here.size)
        return state + 1;
    /* The mantissa has reached its limit, so halve it and raise the exponent. */
    return here.first + mantissa_limit(scheme) + here.size / 2;
}

bool sc_impl_state_reaches(const sc_scheme *scheme, uint64_t state)
{
    if (scheme->kind != SC_DLM_FLOAT || state > scheme->top)
        return state <= scheme->top;
    level here = level_of(scheme, state);
    uint64_t mantissa = state - here.first;
    return mantissa < here.size && (here.first == 0 || mantissa >= scheme->whole / 2);
}

void sc_impl_state_estimates(const sc_scheme *scheme, const uint64_t *states, size_t count,
                             double *estimates)
{
    for (size_t index = 0; index < count; index++)
        estimates[index] = sc_impl_state_estimate(scheme, states[index]);
}

void sc_impl_state_probabilities(const sc_scheme *scheme, const uint64_t *states, size_t count,
                                 double *probabilities)
{
    for (size_t index = 0; index < count; index++) {
        if (scheme->kind == SC_DLM_PROBABILITY)
            probabilities[index] = sc_impl_probability_of_state(states[index]);
        else if (scheme->kind == SC_SAMPLED)
            probabilities[index] = scheme->real;
        else
            probabilities[index] = 1 / sc_impl_state_gap(scheme, states[index]);
    }
}

/* Approximate addition. A `distance` is a weight measured in gaps: its whole part is a number of
 * states, and its fraction is the probability of one more. */

/* Returns the rounding that lies `distance` states above `state`, or the top if that is lower. */
static sc_rounding rounding_above(const sc_scheme *scheme, uint64_t state, double distance)
{
    if (!(distance > 0))
        return (sc_rounding){state, 0};
    if (distance >= 0x1p64 || saturating_sum(state, (uint64_t)distance) >= scheme->top)
        return (sc_rounding){scheme->top, 0};
    return (sc_rounding){state + (uint64_t)distance, distance - (double)(uint64_t)distance};
}

/* Rounds a Morris or Csuros sum that leaves level `from`. The sum lies `distance` of that level's
 * gaps above its first state. Measured in those gaps, the states from there on are spaced just like
 * the states from 0, so this looks up `distance` as if it were a count. */
static sc_rounding round_geometric(const sc_scheme *scheme, uint64_t from, double distance)
{
    uint64_t levels_left = level_number(scheme, scheme->top) - from;
    double growth = scheme->real - 1;
    double guess = log1p(distance / (double)scheme->whole * growth) / log1p(growth);
    uint64_t levels = !(guess < (double)levels_left) ? levels_left
                      : guess > 1                    ? (uint64_t)guess
                                                     : 1;
    /* The rounded logarithm can be one level off, so check it against the levels' estimates. */
    level there = level_at(scheme, levels);
    if (distance < there.base) {
        there = level_at(scheme, levels - 1);
    } else if (levels < levels_left) {
        level above = level_at(scheme, levels + 1);
        there = distance < above.base ? there : above;
    }
    return rounding_above(scheme, from * scheme->whole + there.first,
                          (distance - there.base) / there.gap);
}

/* Rounds a DLM float sum that leaves level `from`. Here `distance` is a mantissa that has reached
 * `limit`, and it is halved until it is below the limit again. */
static sc_rounding round_float(const sc_scheme *scheme, uint64_t from, double distance,
                               double limit)
{
    uint64_t levels_left = level_number(scheme, scheme->top) - from;
    double guess = logb(distance) - logb(limit);
    uint64_t halvings = !(guess < (double)levels_left) ? levels_left
                        : guess > 1                    ? (uint64_t)guess
                                                       : 1;
    halvings += halvings < levels_left && distance >= limit * power_of_two(halvings);
    return rounding_above(scheme, (from + halvings) * mantissa_limit(scheme),
                          distance / power_of_two(halvings));
}

/* Rounds a DLM probability sum between two adjacent doubles. Rounding to the nearest double would
 * always lose a weight that is too small to change the state. */
static sc_rounding round_probability(const sc_scheme *scheme, uint64_t state, double weight)
{
    double before = sc_impl_state_estimate(scheme, state), sum = before + weight;
    if (!(sum < sc_impl_state_estimate(scheme, scheme->top)))
        return (sc_rounding){scheme->top, 0};
    uint64_t guess = sc_impl_state_of_probability(scheme->real / (sum + scheme->real));
    /* The guess is off by a few doubles at most: start below it, and walk up. */
    enum { SLACK = 8 };
    uint64_t lower = guess > state + SLACK ? guess - SLACK : state;
    double below = sc_impl_state_estimate(scheme, lower), above = below;
    for (int walked = 0; walked < 3 * SLACK && lower < scheme->top; walked++) {
        above = sc_impl_state_estimate(scheme, lower + 1);
        if (above - before > weight)
            return (sc_rounding){lower, (weight - (below - before)) / (above - below)};
        lower++;
        below = above;
    }
    return (sc_rounding){lower, 0};
}

sc_rounding sc_state_round(const sc_scheme *scheme, uint64_t state, double weight)
{
    if (state >= scheme->top)
        return (sc_rounding){scheme->top, 0};
    if (!(weight > 0))
        return (sc_rounding){state, 0};
    if (scheme->kind == SC_DLM_PROBABILITY)
        return round_probability(scheme, state, weight);

    /* Work with the weight in gaps, and never form f(state) + weight, in which a small weight would
     * be rounded away. */
    uint64_t number = level_number(scheme, state);
    level here = level_at(scheme, number);
    double distance = scheme->kind == SC_SAMPLED ? weight * scheme->real : weight / here.gap;
    if (distance < (double)(here.size - (state - here.first)) ||
        number >= level_number(scheme, scheme->top))
        return rounding_above(scheme, state, distance);

    distance += (double)(state - here.first);
    return is_geometric(scheme) ? round_geometric(scheme, number, distance)
                                : round_float(scheme, number, distance, (double)here.size);
}

uint64_t sc_state_draw(const sc_scheme *scheme, sc_rounding rounding)
{
    if (rounding.chance > 0 && wins(sc_impl_random(), rounding.chance))
        return sc_impl_state_next(scheme, rounding.lower);
    return rounding.lower;
}

uint64_t sc_state_add(const sc_scheme *scheme, uint64_t state, double weight)
{
    return sc_state_draw(scheme, sc_state_round(scheme, state, weight));
}

/* Returns the DLM probability state after one that holds the probability x, which is x / (1 + 1/a).
 * That is rounded to a double at random, because with a large `a` the errors of rounding to nearest
 * would build up into a bias. */
__attribute__((noinline)) static uint64_t next_probability(const sc_scheme *scheme, uint64_t state)
{
    /* Draw first, so that no double has to be kept across the call that seeds a new thread. */
    uint64_t draw = sc_impl_random();
    double x = sc_impl_probability_of_state(state);
    double fall = x * double_of(scheme->reciprocal);
    uint64_t lower = sc_impl_state_of_probability(x - fall);
    /* This adds a comparison instead of branching, because the branch would be unpredictable. */
    lower -= x - sc_impl_probability_of_state(lower) > fall;
    double rounded = sc_impl_probability_of_state(lower);
    double spacing = rounded - sc_impl_probability_of_state(lower + 1);
    lower += (double)(int64_t)(draw >> 11) * 0x1p-53 * spacing < fall - (x - rounded);
    return lower < scheme->top ? lower : scheme->top;
}

__attribute__((noinline)) static uint64_t inc_in_level(const sc_scheme *scheme, uint64_t state,
                                                       double uniform)
{
    return uniform * level_of(scheme, state).gap < 1 ? sc_impl_state_next(scheme, state) : state;
}

/* The longer cases are out of line, so that this function needs no stack frame. */
uint64_t sc_state_inc(const sc_scheme *scheme, uint64_t state, uint64_t draw)
{
    if (state >= scheme->top)
        return state;
    /* Map the draw into [2^-64, 1). It is never 0, so a probability below 2^-64 never wins. */
    double uniform = draw >> 11 ? (double)(int64_t)(draw >> 11) * 0x1p-53
                                : (double)(int64_t)(draw + 1) * 0x1p-64;
    if (scheme->kind == SC_DLM_PROBABILITY)
        return uniform < sc_impl_probability_of_state(state) ? next_probability(scheme, state)
                                                             : state;
    /* A fast path for DLM float, for any state that is not near the end of its level. */
    if (scheme->kind == SC_DLM_FLOAT && (state & (mantissa_limit(scheme) - 1)) + 1 < scheme->whole)
        return state + (uniform * power_of_two(level_number(scheme, state)) < 1);
    return inc_in_level(scheme, state, uniform);
}

/* An odd mantissa is left until the next collision, since halving it could lower the estimate. */
uint64_t sc_state_after_collision(const sc_scheme *scheme, uint64_t state)
{
    if (!scheme->on_contention)
        return state;
    uint64_t mantissa = state & (mantissa_limit(scheme) - 1);
    if (mantissa < scheme->whole || mantissa % 2 != 0 ||
        level_number(scheme, state) >= level_number(scheme, scheme->top))
        return state;
    return state + mantissa_limit(scheme) - mantissa / 2;
}
