/* Measuring a family by reading all its series. Each function takes time in proportion to the
 * number of series, removed ones included, and writes nothing. */
#ifndef SC_POOL_CENSUS_H
#define SC_POOL_CENSUS_H

#include "pool/entry.h"

/* The arrays have an item for each series_class. */
typedef struct family_census {
    uint32_t live[SERIES_CLASSES];
    /* The cache lines of live and removed series, with their shares. Those of the index's nodes
     * count as ordinary. */
    uint32_t lines[SERIES_CLASSES];
    uint32_t removed;
} family_census;

sc_status sc_census_take(const pool_entry *entry, family_census *census);

/* Finds the position of the label with the most distinct values, among the live ordinary series and
 * one more, whose list of label values is `extra`. */
sc_status sc_census_widest_label(const pool_entry *entry, sc_text extra, uint32_t *label);

typedef struct sc_overflowing_family {
    sc_text name; /* points into the pool */
    uint64_t overflow_series;
} sc_overflowing_family;

/* Finds the families that have live overflow series, reading only those whose tallies say that they
 * may have. Sets `count` to their number, and describes the first `capacity` of them in `found`. */
SC_API sc_status sc_impl_pool_overflowing(sc_pool *pool, sc_overflowing_family *found,
                                          size_t capacity, size_t *count);

/* The rest is shared with usage.c. */

/* A line_checker that only adds up the lines that it is told of. */
typedef struct line_counter {
    struct line_checker checker; /* comes first, so that its callback can cast it to the whole */
    uint64_t lines;
} line_counter;

line_counter sc_line_counter(uint64_t lines);

/* The label values of several series of one entry. The owner frees `lists`. */
typedef struct value_lists {
    sc_text *lists;
    size_t count, capacity;
    uint32_t arity;
} value_lists;

typedef struct widest_label {
    uint32_t position;
    uint64_t values; /* how many distinct ones it has */
} widest_label;

sc_status sc_value_lists_append(value_lists *all, sc_text list);

/* Finds the label with the most distinct values, or the first of several, and empties `all`. Values
 * are told apart by their hashes. */
sc_status sc_value_lists_widest(sc_pool *pool, value_lists *all, widest_label *widest);

#endif
