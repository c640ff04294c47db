/*
 * Writes Prometheus's protobuf format, which is the only one that carries native histograms.
 *
 * A page is a series of `MetricFamily` messages, each after its length. They are defined by
 * io/prometheus/client/metrics.proto, in Prometheus's client_model repository.
 */
#ifndef SC_PROTOBUF_PAGE_H
#define SC_PROTOBUF_PAGE_H

#include "export/page.h"

/* These are the values of the format's `MetricType`. */
typedef enum sc_protobuf_type {
    SC_PROTOBUF_COUNTER = 0,
    SC_PROTOBUF_GAUGE = 1,
    SC_PROTOBUF_SUMMARY = 2,
    SC_PROTOBUF_HISTOGRAM = 4
} sc_protobuf_type;

struct protobuf_table {
    struct page_table table; /* each label's `before` is its name */
    const uint32_t *buckets; /* which classic buckets a histogram shows, in rising order */
    size_t bucket_count;
};

struct protobuf_family {
    sc_text name, help;
    sc_protobuf_type type;
    sc_sample_source source; /* for a counter or a gauge */
    bool is_native;          /* exponential histograms get native buckets too */
    const struct protobuf_table *tables;
    size_t table_count;
};

/* Returns about as much space as the family needs. */
SC_API size_t sc_impl_protobuf_family_space(const struct protobuf_family *family);

/* Appends the family to the page. Returns false if memory is short. */
SC_API bool sc_impl_protobuf_family_write(const struct protobuf_family *family,
                                          struct page_buffer *page);

#endif
