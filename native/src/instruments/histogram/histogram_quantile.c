#include <math.h>

#include "scalable_counters/histogram.h"

/* The least rank whose share of the count reaches q. The product alone can be one off: 0.55 * 100
 * rounds to just above 55. The quotient 55.0 / 100 rounds to the very double that 0.55 does, so it
 * decides. */
static uint64_t rank_of(double q, uint64_t count)
{
    double total = (double)count, rank = ceil(q * total);
    if ((rank - 1) / total >= q)
        rank--;
    else if (rank / total < q)
        rank++;
    return rank >= total ? count : rank > 1 ? (uint64_t)rank : 1;
}

/* Returns the harmonic mean of the bounds, which has the same relative error from each. The
 * first bucket has no lower bound and is where zero lands, so its estimate is 0. */
static double exponential_estimate(double low, double high)
{
    return low > 0 ? low * (2 * high / (low + high)) : 0;
}

/* Interpolates as Prometheus's histogram_quantile does. Values are taken to be spread evenly
 * through a bucket, and the first bucket starts at 0 if its upper bound is positive. */
static double listed_estimate(double low, double high, double fraction)
{
    if (low == -INFINITY)
        low = fmin(0, high);
    if (low == high)
        return high;
    double estimate = 2 * (low / 2 + (high / 2 - low / 2) * fraction); /* halves cannot overflow */
    return fmin(fmax(estimate, low), high);
}

sc_status sc_histogram_quantile(const sc_histogram_reading *reading, double q,
                                sc_quantile *quantile)
{
    if (!(q >= 0 && q <= 1))
        return SC_BAD_QUANTILE;
    if (reading->count == 0) {
        *quantile = (sc_quantile){NAN, NAN, NAN};
        return SC_OK;
    }
    uint64_t rank = rank_of(q, reading->count), before = 0;
    size_t bucket = 0;
    while (bucket + 1 < reading->size && reading->counts[bucket] < rank - before)
        before += reading->counts[bucket++];

    double low = bucket > 0 ? reading->bounds[bucket - 1] : -INFINITY;
    double high = reading->bounds[bucket], count = (double)reading->count, estimate;
    if (high == INFINITY)
        estimate = low > -INFINITY ? low : reading->sum / count;
    else if (reading->exponential)
        estimate = exponential_estimate(low, high);
    else
        estimate = listed_estimate(low, high,
                                   (q * count - (double)before) / (double)reading->counts[bucket]);
    *quantile = (sc_quantile){estimate, low, high};
    return SC_OK;
}
