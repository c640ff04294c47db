#include "instruments/histogram/exponential_buckets.h"

#include <float.h>
#include <math.h>

/* The coarsest scale that Prometheus has, and the finest that OpenTelemetry has. */
enum { COARSEST_SCALE = -4, FINEST_SCALE = 20 };

/* Far enough inside a double's range that the bound beyond each is normal, at any scale. */
static const double LOWEST = 1e-300, HIGHEST = 1e300;

/* Bounds are part of a definition, so every process must compute the same ones, and exp2 differs
 * between C libraries. So they are computed in double-double arithmetic: a number is the sum of
 * two doubles, which carries about 100 bits, and uses only operations that IEEE 754 specifies
 * exactly. */
struct precise {
    double head, tail;
};

static struct precise normalised(double head, double tail)
{
    double sum = head + tail;
    return (struct precise){sum, tail - (sum - head)};
}

static struct precise product(struct precise a, struct precise b)
{
    double head = a.head * b.head;
    return normalised(head, fma(a.head, b.head, -head) + (a.head * b.tail + a.tail * b.head));
}

static struct precise square_root(struct precise a)
{
    double head = sqrt(a.head);
    return normalised(head, (fma(-head, head, a.head) + a.tail) / (2 * head));
}

/* 2^(index * 2^-scale), to the nearest double. */
static double power(int32_t scale, int32_t index)
{
    if (scale <= 0)
        return ldexp(1, index * (1 << -scale));
    struct precise root = {2, 0}, result = {1, 0};
    for (int32_t bit = scale - 1; bit >= 0; bit--) {
        root = square_root(root);
        if (index >> bit & 1)
            result = product(result, root);
    }
    return ldexp(result.head, index >> scale);
}

/* The worst relative error of a quantile at this scale, when it is estimated by the harmonic
 * mean of its bucket's bounds. */
static double error_at(int32_t scale)
{
    double base = power(scale, 1);
    return (base - 1) / (base + 1);
}

static int32_t first_that_reaches(int32_t scale, double value)
{
    int32_t index = (int32_t)floor(ldexp(log2(value), scale)) - 1;
    while (power(scale, index) < value)
        index++;
    return index;
}

sc_buckets sc_buckets_exponential(double error, double low, double high)
{
    return (sc_buckets){.exponential = true, .error = error, .low = low, .high = high};
}

sc_status sc_powers_for(const sc_buckets *buckets, struct powers *powers)
{
    if (!(buckets->error > 0 && buckets->error < 1))
        return SC_BAD_ERROR;
    if (!(LOWEST <= buckets->low && buckets->low < buckets->high && buckets->high <= HIGHEST))
        return SC_BAD_RANGE;
    int32_t scale = COARSEST_SCALE;
    while (error_at(scale) > buckets->error)
        if (++scale > FINEST_SCALE)
            return SC_TOO_MANY_BUCKETS;
    /* `low` itself is in the range, so it must not share the first bucket with zero. */
    *powers = (struct powers){scale, first_that_reaches(scale, buckets->low) - 1,
                              first_that_reaches(scale, buckets->high)};
    return powers->last - powers->first + 2 > SC_MAX_BUCKETS ? SC_TOO_MANY_BUCKETS : SC_OK;
}

void sc_powers_fill(struct powers powers, double *bounds)
{
    int32_t octave = powers.scale > 0 ? 1 << powers.scale : INT32_MAX;
    for (int32_t at = 0; at <= powers.last - powers.first; at++)
        bounds[at] = at < octave ? power(powers.scale, powers.first + at) : 2 * bounds[at - octave];
}

sc_buckets sc_powers_buckets(struct powers powers)
{
    double low = fmax(nextafter(power(powers.scale, powers.first), INFINITY), LOWEST);
    double high = fmin(power(powers.scale, powers.last), HIGHEST);
    return sc_buckets_exponential(error_at(powers.scale), low, high);
}

bool sc_powers_are_in_range(struct powers powers)
{
    return powers.scale >= COARSEST_SCALE && powers.scale <= FINEST_SCALE &&
           powers.first < powers.last && ldexp(powers.first, -powers.scale) >= DBL_MIN_EXP &&
           ldexp(powers.last, -powers.scale) < DBL_MAX_EXP - 1;
}
