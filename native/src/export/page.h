/*
 * What the page writers share. They turn the rows of a snapshot into a page for Prometheus:
 * text_page.h writes the text format and OpenMetrics, and protobuf_page.h writes protobuf.
 *
 * The caller has already chosen every name, so a writer does only the work that each series needs.
 * It takes no lock and keeps no state, so the Python binding calls it without the GIL.
 *
 * Label values and bounds are read from the pool, which any process may overwrite meanwhile. The
 * page would then be wrong, but no size is ever read from the pool, so no access goes astray.
 */
#ifndef SC_PAGE_H
#define SC_PAGE_H

#include "pool/record_state.h"
#include "pool/snapshot.h"

/* Memory that is being filled, from `start` to `end`, and that has space up to `limit`. */
struct page_buffer {
    char *start, *end, *limit;
    /* Makes space for `more` bytes after `end`, perhaps by moving all three pointers. Returns
     * false if memory is short. */
    bool (*grow)(struct page_buffer *buffer, size_t more);
};

static inline bool reserve(struct page_buffer *buffer, size_t more)
{
    return (size_t)(buffer->limit - buffer->end) >= more || buffer->grow(buffer, more);
}

/* Starts a buffer on the heap. The caller frees its `start`, even if this returns false. */
bool sc_heap_buffer(struct page_buffer *buffer);

/* Which number of a series a sample shows. */
typedef enum sc_sample_source {
    SC_SOURCE_VALUE,   /* of a counter or a gauge */
    SC_SOURCE_ONE,     /* the constant 1 */
    SC_SOURCE_CREATED, /* when the series began, in seconds */
    SC_SOURCE_STDDEV,  /* of a counter */
    SC_SOURCE_BUCKET,  /* this and the rest need a histogram */
    SC_SOURCE_COUNT,
    SC_SOURCE_SUM
} sc_sample_source;

struct page_label {
    uint32_t position; /* among a row's values; the share's value is at the table's `arity` */
    sc_text before;    /* is written before the value */
};

/* Series of one definition, and the labels that the page gives them. */
struct page_table {
    const struct snapshot_row *rows;
    size_t row_count;
    uint32_t arity;
    const struct page_label *labels;
    size_t label_count;
    bool is_encodable; /* the values' surrogates have been escaped already; only for protobuf */
};

/* Starts to load the label values of a later row than `at`. They are scattered over the pool, and
 * in a large one they have left the cache since the snapshot was taken. */
static inline void prefetch_values(const struct page_table *table, size_t at)
{
    enum { AHEAD = 8 };
    if (at + AHEAD < table->row_count)
        __builtin_prefetch(table->rows[at + AHEAD].values.bytes);
}

/* Returns the number for any source up to SC_SOURCE_STDDEV. */
static inline double number_of(const struct snapshot_row *row, sc_sample_source source)
{
    _Static_assert(offsetof(sc_reading, value) == 0, "a counter's value is read as a gauge's is");
    switch (source) {
    case SC_SOURCE_VALUE:
        return *(const double *)row->reading;
    case SC_SOURCE_CREATED:
        return (double)milliseconds_of(row->generation) / 1000;
    case SC_SOURCE_STDDEV:
        return ((const sc_reading *)row->reading)->stddev;
    default:
        return 1;
    }
}

/* Adds up a histogram's buckets from the first on. */
struct running_total {
    uint64_t total;
    size_t buckets; /* how many it includes */
};

/* Returns the cumulative count of a bucket. The buckets must be asked for in rising order. */
static inline uint64_t total_up_to(struct running_total *running,
                                   const sc_histogram_reading *reading, size_t bucket)
{
    for (size_t stop = bucket < reading->size ? bucket + 1 : reading->size;
         running->buckets < stop;)
        running->total += reading->counts[running->buckets++];
    return running->total;
}

/* Returns how many bytes the label values of all the rows have, before any is escaped. */
size_t sc_table_value_bytes(const struct page_table *table);

#endif
