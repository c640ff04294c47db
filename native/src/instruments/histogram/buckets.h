/* A histogram's bounds, and how a value finds its bucket among them. */
#ifndef SC_BUCKETS_H
#define SC_BUCKETS_H

#include "base/words.h"
#include "scalable_counters/histogram.h"

enum { NO_SCALE = INT32_MIN };

/*
 * A histogram's bounds with an index over them, as they are stored in a pool. Equal bounds give
 * equal bytes on any machine, which matters because the table is part of a definition's key.
 *
 * The bits of a positive double rise with its value. So a value's top bits, its *key*, pick a
 * *slot* in a small array that follows the bounds:
 *
 *     slot = ((top 32 bits of the value) >> shift) - first_key,  clamped to 0..last_slot
 *
 * The slot gives the first of `width` consecutive buckets, one of which holds the value. The
 * width is nearly always 2, and one comparison then decides, with no logarithm and no branch to
 * mispredict. A larger width takes a binary search.
 */
struct bucket_table {
    uint32_t size;        /* how many buckets */
    int32_t scale, first; /* as in a reading; NO_SCALE and 0 for listed bounds */
    uint32_t width;
    uint32_t narrow;   /* the width is 2, and no bound is negative */
    uint32_t shift;    /* applied to a value's top 32 bits to give its key */
    int32_t first_key; /* the key of slot 0, which also takes every lower key */
    int32_t last_slot;
    double bounds[]; /* and then a uint16_t for each slot, padded with zeros to 8 bytes */
};

_Static_assert(sizeof(struct bucket_table) == 32 && SC_MAX_BUCKETS - 1 <= UINT16_MAX,
               "the layout is fixed");

static inline const uint16_t *slots_of(const struct bucket_table *table)
{
    return (const uint16_t *)(const void *)(table->bounds + table->size);
}

static inline uint32_t slot_of(const struct bucket_table *table, double value)
{
    int32_t slot = ((int32_t)(bits_of(value) >> 32) >> table->shift) - table->first_key;
    slot = slot > 0 ? slot : 0;
    return (uint32_t)(slot < table->last_slot ? slot : table->last_slot);
}

/* Finds the bucket in a `narrow` table. It compares the doubles as integers, which is faster,
 * and gives the same order unless both are negative. */
static inline size_t bucket_in_narrow_slot(const struct bucket_table *table, size_t slot,
                                           double value)
{
    size_t bucket = slots_of(table)[slot];
    return bucket + ((int64_t)bits_of(value) > (int64_t)bits_of(table->bounds[bucket]));
}

/* One step of a binary search among the `width` buckets from `first` on. Returns the first
 * bucket of the half that holds the value. */
static inline size_t halve_search(const struct bucket_table *table, size_t first, size_t width,
                                  double value)
{
    return first + (width / 2 & -(size_t)(value > table->bounds[first + width / 2 - 1]));
}

/* Returns the first bucket whose bound is at least the value. For NaN it returns an arbitrary
 * bucket. */
static inline size_t bucket_of(const struct bucket_table *table, double value)
{
    if (!SC_IMPL_RARELY(!table->narrow))
        return bucket_in_narrow_slot(table, slot_of(table, value), value);
    size_t bucket = slots_of(table)[slot_of(table, value)];
    for (size_t width = table->width; width > 1; width -= width / 2)
        bucket = halve_search(table, bucket, width, value);
    return bucket;
}

/* Makes a bucket table, and gives its address and its size in bytes. NULL `buckets` means the
 * default ones. Free the table with sc_impl_buckets_free. */
SC_API sc_status sc_impl_buckets_parameters(const sc_buckets *buckets, void **parameters,
                                            size_t *size);

/* The same for listed bounds that may repeat, as prometheus_client's may. Of the buckets that
 * share a bound, the first gets the counts. */
SC_API sc_status sc_impl_buckets_with_repeats(const double *bounds, size_t count, void **parameters,
                                              size_t *size);

/* `free`, for the binding. */
SC_API void sc_impl_buckets_free(void *parameters);

/* Whether these bytes are a table that is safe to use. */
SC_API bool sc_impl_buckets_are_valid(const void *parameters, size_t size);

/* Returns buckets from which this valid table could be made again. Listed bounds point into the
 * table, and leave out the infinite one. */
SC_API sc_buckets sc_impl_buckets_of(const void *parameters);

#endif
