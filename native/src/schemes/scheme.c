/*
 * The constructors of schemes, and the bounds on their range and error.
 *
 * A scheme in a pool file is validated by constructing it again from its parameters and comparing
 * the bytes. Every derived field must therefore come out the same, to the bit, on every machine. So
 * the constructors use only arithmetic whose result IEEE 754 defines, and no logarithm or power
 * from the C library.
 */
#include "schemes/scheme.h"

#include <float.h>
#include <math.h>

#include "base/words.h"
#include "schemes/states.h"

_Static_assert(sizeof(sc_scheme) == 48, "schemes are stored in pool files");

static uint64_t widest_state(unsigned bits)
{
    return UINT64_MAX >> (64 - bits);
}

/* Fills in what every scheme has. The defaults let every draw pass sc_impl_may_advance. */
static sc_status begin(sc_scheme *scheme, sc_scheme_kind kind, unsigned bits)
{
    if (bits < 1 || bits > 64)
        return SC_BAD_BITS;
    *scheme = (sc_scheme){.kind = (uint8_t)kind,
                          .bits = (uint8_t)bits,
                          .first_halvings = 1,
                          .top = widest_state(bits)};
    return SC_OK;
}

/* Lowers the top to the last state whose estimate a double can hold. */
static void keep_top_finite(sc_scheme *scheme)
{
    uint64_t finite = 0, infinite = scheme->top;
    if (isfinite(sc_impl_state_estimate(scheme, infinite)))
        return;
    while (infinite - finite > 1) {
        uint64_t middle = finite + (infinite - finite) / 2;
        *(isfinite(sc_impl_state_estimate(scheme, middle)) ? &finite : &infinite) = middle;
    }
    scheme->top = finite;
}

/* Returns a little less than log2(q), from the series for atanh. Erring low keeps the bound of
 * sc_impl_may_advance above the true probability. */
static double log2_from_below(double q)
{
    double t = (q - 1) / (q + 1), power = t, sum = 0;
    for (int odd = 1; odd < 16; odd += 2, power *= t * t)
        sum += power / odd;
    return sum * 2.88539; /* 2 / ln 2, rounded down */
}

sc_status sc_scheme_exact(sc_scheme *scheme, unsigned bits)
{
    return begin(scheme, SC_EXACT, bits);
}

sc_status sc_scheme_adaptive(sc_scheme *scheme, double error, uint64_t max_step)
{
    if (!(error > 0 && error < 1))
        return SC_BAD_ERROR;
    if (max_step == 0)
        return SC_BAD_MAX_STEP;
    begin(scheme, SC_ADAPTIVE, 64);
    scheme->real = error;
    scheme->whole = max_step;
    return SC_OK;
}

sc_scheme sc_scheme_default(void)
{
    sc_scheme scheme;
    sc_scheme_adaptive(&scheme, 0.01, 1024);
    return scheme;
}

sc_status sc_scheme_csuros(sc_scheme *scheme, uint64_t m, double q, unsigned bits)
{
    if (m == 0)
        return SC_BAD_M;
    if (!(q > 1 && q <= 2))
        return SC_BAD_Q;
    if (begin(scheme, SC_CSUROS, bits) != SC_OK)
        return SC_BAD_BITS;
    scheme->whole = m;
    scheme->real = q;
    scheme->reciprocal = UINT64_MAX / m;
    scheme->halving_rate = (uint64_t)(log2_from_below(q) / (double)m * 0x1p64);
    /* Q is constant for m states at a time, so it can be up to one halving above its smooth trend.
     * The bound starts one halving higher to allow for that, unless m is 1. */
    scheme->first_halvings = m == 1;
    keep_top_finite(scheme);
    return SC_OK;
}

sc_status sc_scheme_morris(sc_scheme *scheme, double q, unsigned bits)
{
    sc_status status = sc_scheme_csuros(scheme, 1, q, bits);
    if (status == SC_OK)
        scheme->kind = SC_MORRIS;
    return status;
}

sc_status sc_scheme_dlm_probability(sc_scheme *scheme, double a)
{
    if (!(a >= 1 && a <= 1e15))
        return SC_BAD_A;
    begin(scheme, SC_DLM_PROBABILITY, 64);
    scheme->real = a;
    scheme->reciprocal = bits_of(1 / (a + 1));
    scheme->halving_rate = UINT64_C(1) << 12; /* there are 2^52 doubles in each halving */
    scheme->top = sc_impl_state_of_probability(0);
    keep_top_finite(scheme);
    return SC_OK;
}

sc_status sc_scheme_dlm_float(sc_scheme *scheme, unsigned mantissa_bits, uint64_t threshold,
                              unsigned bits, bool on_contention)
{
    if (bits < 1 || bits > 64)
        return SC_BAD_BITS;
    if (mantissa_bits < 1 || mantissa_bits > 52 || mantissa_bits >= bits)
        return SC_BAD_MANTISSA_BITS;
    if (threshold < 2 || threshold % 2 != 0 || threshold > UINT64_C(1) << mantissa_bits)
        return SC_BAD_THRESHOLD;
    begin(scheme, SC_DLM_FLOAT, bits);
    scheme->mantissa_bits = (uint8_t)mantissa_bits;
    scheme->on_contention = on_contention;
    scheme->whole = threshold;
    scheme->halving_rate = UINT64_C(1) << (64 - mantissa_bits);
    uint64_t last_finite = ((UINT64_C(1025) - mantissa_bits) << mantissa_bits) - 1;
    if (scheme->top > last_finite)
        scheme->top = last_finite;
    return SC_OK;
}

sc_status sc_scheme_sampled(sc_scheme *scheme, double p, unsigned bits)
{
    /* A random draw has 64 bits, so it cannot realise a much smaller probability. */
    if (!(p >= 1e-18 && p <= 1))
        return SC_BAD_P;
    if (begin(scheme, SC_SAMPLED, bits) != SC_OK)
        return SC_BAD_BITS;
    scheme->real = p;
    scheme->reciprocal = bits_of(1 / p);
    for (double bound = 0.5; p <= bound; bound /= 2)
        scheme->first_halvings++;
    return SC_OK;
}

sc_status sc_scheme_real(sc_scheme *scheme)
{
    return begin(scheme, SC_REAL, 64);
}

sc_status sc_scheme_per_cpu(sc_scheme *scheme)
{
    return begin(scheme, SC_PER_CPU, 64);
}

/* Constructs a scheme from the kind and the parameters of `like`, ignoring its derived fields. */
static sc_status remake(const sc_scheme *like, sc_scheme *made)
{
    switch (like->kind) {
    case SC_EXACT:
        return sc_scheme_exact(made, like->bits);
    case SC_ADAPTIVE:
        return sc_scheme_adaptive(made, like->real, like->whole);
    case SC_MORRIS:
        return sc_scheme_morris(made, like->real, like->bits);
    case SC_CSUROS:
        return sc_scheme_csuros(made, like->whole, like->real, like->bits);
    case SC_DLM_PROBABILITY:
        return sc_scheme_dlm_probability(made, like->real);
    case SC_DLM_FLOAT:
        return sc_scheme_dlm_float(made, like->mantissa_bits, like->whole, like->bits,
                                   like->on_contention);
    case SC_SAMPLED:
        return sc_scheme_sampled(made, like->real, like->bits);
    case SC_REAL:
        return sc_scheme_real(made);
    case SC_PER_CPU:
        return sc_scheme_per_cpu(made);
    }
    return SC_BAD_SCHEME;
}

bool sc_scheme_equal(const sc_scheme *one, const sc_scheme *other)
{
    return memcmp(one, other, sizeof *one) == 0;
}

bool sc_scheme_is_valid(const sc_scheme *scheme)
{
    sc_scheme made;
    return remake(scheme, &made) == SC_OK && sc_scheme_equal(scheme, &made);
}

double sc_scheme_max_count(const sc_scheme *scheme)
{
    return scheme->kind == SC_REAL ? DBL_MAX : sc_impl_state_estimate(scheme, scheme->top);
}

double sc_impl_scheme_exact_up_to(const sc_scheme *scheme)
{
    double most = sc_scheme_max_count(scheme);
    switch (scheme->kind) {
    case SC_ADAPTIVE:
        return scheme->whole == 1 ? most : 0;
    case SC_MORRIS:
    case SC_CSUROS:
    case SC_DLM_FLOAT:
        return fmin((double)scheme->whole, most);
    case SC_DLM_PROBABILITY:
        return 1;
    case SC_SAMPLED:
        return scheme->real == 1 ? most : 0;
    }
    return most;
}

/* Returns sqrt(rate * n * (n - 1) + constant), without overflowing where n squared would. */
static double quadratic_bound(double n, double rate, double constant)
{
    return hypot(sqrt(rate * n) * sqrt(n - 1), sqrt(constant));
}

/* The bound for DLM probability. Each write rounds the state to a double, which adds a little
 * variance of its own; only a huge `a` makes that matter. */
static double probability_bound(double n, double a)
{
    double rounding = a * 0x1p-53 * sqrt(n) * sqrt(1 + n / (2 * a));
    if (n <= 1)
        return a > 0x1p32 ? rounding : 0;
    return hypot(quadratic_bound(n, 1 / (2 * a), 0), rounding);
}

/* docs/accuracy.md derives these bounds, under "Guarantees". */
double sc_scheme_stddev(const sc_scheme *scheme, double events)
{
    double whole = (double)scheme->whole, real = scheme->real;
    switch (scheme->kind) {
    case SC_ADAPTIVE:
        return fmin(real * events, sqrt(whole - 1) * sqrt(events));
    case SC_MORRIS:
    case SC_CSUROS:
        return events <= whole ? 0 : quadratic_bound(events, (real - 1) / (2 * whole), 0.25);
    case SC_DLM_PROBABILITY:
        return probability_bound(events, real);
    case SC_DLM_FLOAT:
        return events <= whole ? 0 : quadratic_bound(events, 1 / whole, 0);
    case SC_SAMPLED:
        return sqrt(events) * sqrt((1 - real) / real);
    }
    return 0;
}
