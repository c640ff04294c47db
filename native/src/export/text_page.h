/*
 * Writes Prometheus's text format and OpenMetrics.
 *
 * The two differ only in their fixed texts, as do the escaping schemes and the releases of
 * prometheus_client. So the caller supplies those texts, and the writer repeats them for each
 * series, with its label values and numbers in the gaps. A line has this form:
 *
 *     wait_bucket{host="  a",job="b  ",le="0.5",route="  /cart  "}    3.0
 *     head                first run  middle              second tail  number
 *
 * A *run* is consecutive label values with the texts between them. It is the same in all the lines
 * of a series, so it is escaped and joined once. There are two because `le` may sort among the
 * other labels.
 */
#ifndef SC_TEXT_PAGE_H
#define SC_TEXT_PAGE_H

#include "export/page.h"

struct text_line {
    sc_text head, middle, tail;
    sc_sample_source source;
    uint32_t bucket;      /* for SC_SOURCE_BUCKET; it must rise from one such line to the next */
    bool needs_valid_sum; /* leave the line out if the histogram's sum is negative or NaN */
};

/* Text that follows the number in a bucket's line, or with `bucket` 0 in a counter's. */
struct text_exemplar {
    uint32_t series; /* as in a row's `line` */
    uint32_t bucket;
    sc_text text;
};

/* A heading, and then the same lines for each row of a table. Any of them may be empty. */
struct text_section {
    sc_text heading;
    struct page_table table;
    size_t first_run; /* how many of the table's labels are in it */
    const struct text_line *lines;
    size_t line_count;
    const struct text_exemplar *exemplars; /* sorted by series, and then by bucket */
    size_t exemplar_count;
    bool long_exponents; /* see number.h */
};

/* Returns enough space for the section, unless its label values need escaping. */
SC_API size_t sc_impl_text_section_space(const struct text_section *section);

/* Appends the section to the page. Returns false if memory is short. */
SC_API bool sc_impl_text_section_write(const struct text_section *section,
                                       struct page_buffer *page);

#endif
