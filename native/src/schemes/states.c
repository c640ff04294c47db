/*
 * Every ladder but DLM probability's is a series of levels, each a run of evenly spaced rungs:
 * Csuros has levels of m rungs, Morris of one, DLM float one for each exponent, and Exact and
 * Sampled a single level.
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

/* a * b + c, none of them negative. */
static pair multiply_add(pair a, pair b, double c)
{
    double product = a.high * b.high;
    double rest = fma(a.high, b.high, -product) + (a.high * b.low + a.low * b.high);
    pair sum = product > c ? pair_of(product, c) : pair_of(c, product);
    return pair_of(sum.high, sum.low + rest);
}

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

/* (q^exponent - 1) / (q - 1), by squaring in a form that does not cancel as q nears 1. */
static double geometric_sum(double q, uint64_t exponent)
{
    if (exponent == 0)
        return 0;
    /* So many levels lie closer than a double's rounding errors, which would let f fall. */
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
    /* state / m: the reciprocal is rounded down, so the product is short by one at most. */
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
    /* Where rungs are nearly as fine as doubles, rounding can lift one above the next level. */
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

/* Approximate add */

/* `rungs` above `state`, and no higher than the top. */
static sc_rounding rounding_above(const sc_scheme *scheme, uint64_t state, double distance)
{
    if (!(distance > 0))
        return (sc_rounding){state, 0};
    if (distance >= 0x1p64 || saturating_sum(state, (uint64_t)distance) >= scheme->top)
        return (sc_rounding){scheme->top, 0};
    return (sc_rounding){state + (uint64_t)distance, distance - (double)(uint64_t)distance};
}

/* Goes `rungs` of level `from`'s gaps above its first state, which leads out of that level.
 * Counted in those gaps, the ladder from there on is the same as the ladder from 0. */
static sc_rounding round_geometric(const sc_scheme *scheme, uint64_t from, double distance)
{
    uint64_t levels_left = level_number(scheme, scheme->top) - from;
    double growth = scheme->real - 1;
    double guess = log1p(distance / (double)scheme->whole * growth) / log1p(growth);
    uint64_t levels = !(guess < (double)levels_left) ? levels_left
                      : guess > 1                    ? (uint64_t)guess
                                                     : 1;
    /* A logarithm can be one level off, so correct it against f. */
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

/* The same for DLM float, whose `rungs` are a mantissa that has reached `limit`. */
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

/* Adjacent doubles serve as rungs, so that a weight too small to change x keeps its chance. */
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

    /* f(state) + weight is never formed, so a small weight is not rounded away. */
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

/* x / (1 + 1/a). The rounding is left to chance, or a large a would drift. */
static uint64_t next_probability(const sc_scheme *scheme, uint64_t state)
{
    double x = sc_impl_probability_of_state(state);
    double fall = x * double_of(scheme->reciprocal);
    uint64_t lower = sc_impl_state_of_probability(x - fall);
    lower -= x - sc_impl_probability_of_state(lower) > fall; /* a branch would be a coin's toss */
    double rounded = sc_impl_probability_of_state(lower);
    double spacing = rounded - sc_impl_probability_of_state(lower + 1);
    lower += (double)(int64_t)(sc_impl_random() >> 11) * 0x1p-53 * spacing < fall - (x - rounded);
    return lower < scheme->top ? lower : scheme->top;
}

uint64_t sc_state_inc(const sc_scheme *scheme, uint64_t state, uint64_t draw)
{
    if (state >= scheme->top)
        return state;
    /* In [2^-64, 1), so that a chance below 2^-64 is never won. */
    double uniform = draw >> 11 ? (double)(int64_t)(draw >> 11) * 0x1p-53
                                : (double)(int64_t)(draw + 1) * 0x1p-64;
    if (scheme->kind == SC_DLM_PROBABILITY)
        return uniform < sc_impl_probability_of_state(state) ? next_probability(scheme, state)
                                                             : state;
    /* DLM float's levels are long, and only their last rungs need the general rule. */
    if (scheme->kind == SC_DLM_FLOAT && (state & (mantissa_limit(scheme) - 1)) + 1 < scheme->whole)
        return state + (uniform * power_of_two(level_number(scheme, state)) < 1);
    return uniform * level_of(scheme, state).gap < 1 ? sc_impl_state_next(scheme, state) : state;
}

/* An odd mantissa waits for the next collision, since rounding it could lower the count. */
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
