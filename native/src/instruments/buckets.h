/* A histogram's bounds, and how a value finds its bucket among them. */
#ifndef SC_BUCKETS_H
#define SC_BUCKETS_H

#include "base/words.h"
#include "scalable_counters/histogram.h"

/* The coarsest scale that Prometheus has, and the finest that OpenTelemetry has. */
enum { COARSEST_SCALE = -4, FINEST_SCALE = 20, NO_SCALE = INT32_MIN };

/* A histogram's parameters, as they lie in a pool. Equal bounds give equal bytes on any machine.
 *
 * A positive double's bits rise with it, so its top bits pick a slot in a table that follows the
 * bounds. The slot gives the first of `width` buckets that the value may be in. Nearly always that
 * is two, and one comparison settles it, with no logarithm and no branch to mispredict. */
struct bucket_table {
    uint32_t size;        /* how many buckets */
    int32_t scale, first; /* as in a reading; NO_SCALE and 0 for listed bounds */
    uint32_t width;
    uint32_t shift, last_slot;
    int64_t first_key; /* the top bits of slot 0, which also takes all that is lower */
    double bounds[];   /* and then a uint16_t for each slot, padded with zeros to 8 bytes */
};

_Static_assert(sizeof(struct bucket_table) == 32 && SC_MAX_BUCKETS - 1 <= UINT16_MAX,
               "the layout is fixed");

static inline const uint16_t *slots_of(const struct bucket_table *table)
{
    return (const uint16_t *)(const void *)(table->bounds + table->size);
}

static inline size_t slot_of(const struct bucket_table *table, double value)
{
    int64_t slot = ((int64_t)bits_of(value) >> table->shift) - table->first_key;
    slot = slot > 0 ? slot : 0;
    return (size_t)(slot < table->last_slot ? slot : table->last_slot);
}

/* Whether one comparison settles every value's bucket. */
static inline bool is_narrow(const struct bucket_table *table)
{
    return table->width <= 2;
}

/* One step of a binary search: past `half` buckets, if the value is above them all. */
static inline size_t step_past(const struct bucket_table *table, size_t bucket, size_t half,
                               double value)
{
    return bucket + (half & -(size_t)(value > table->bounds[bucket + half - 1]));
}

/* The first bucket whose bound is at least the value. For NaN, some bucket or other. */
static inline size_t bucket_of(const struct bucket_table *table, double value)
{
    size_t bucket = slots_of(table)[slot_of(table, value)];
    if (!SC_IMPL_RARELY(!is_narrow(table)))
        return step_past(table, bucket, 1, value);
    for (size_t width = table->width; width > 1; width -= width / 2)
        bucket = step_past(table, bucket, width / 2, value);
    return bucket;
}

/* Makes a table, in memory from malloc. NULL means the default buckets. */
SC_API sc_status sc_impl_buckets_parameters(const sc_buckets *buckets, void **parameters,
                                            size_t *size);

/* The same for listed bounds that may repeat, as prometheus_client's may. The first of equals gets
 * the counts. */
SC_API sc_status sc_impl_buckets_with_repeats(const double *bounds, size_t count, void **parameters,
                                              size_t *size);

/* `free`, for the binding. */
SC_API void sc_impl_buckets_free(void *parameters);

/* Whether these bytes are a table that is safe to use. */
SC_API bool sc_impl_buckets_are_sound(const void *parameters, size_t size);

/* Buckets that give a sound table. Listed bounds point into it, and lack the infinite one. */
SC_API sc_buckets sc_impl_buckets_of(const void *parameters);

#endif
