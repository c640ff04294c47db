/* Writes a whole snapshot as a page, with fixed names. The Python package chooses the real ones. */
#ifndef SC_PAGES_H
#define SC_PAGES_H

#include <stdlib.h>

#include "export/protobuf_page.h"
#include "export/text_page.h"

#define TEXT(literal) {literal, sizeof literal - 1}

static inline bool grow_exactly(struct page_buffer *buffer, size_t more)
{
    size_t used = (size_t)(buffer->end - buffer->start);
    char *start = realloc(buffer->start, used + more);
    if (start != NULL)
        *buffer = (struct page_buffer){start, start + used, start + used + more, grow_exactly};
    return start != NULL;
}

/* Returns a buffer that never has more space than was asked for, so that AddressSanitizer sees a
 * writer that asks for too little. */
static inline struct page_buffer exact_buffer(void)
{
    char *start = malloc(1);
    return (struct page_buffer){start, start, start, grow_exactly};
}

static inline bool write_as_text(struct page_table table, uint32_t kind, struct page_buffer *page)
{
    static const struct text_line of_a_counter[] = {
        {TEXT("x{l=\""), TEXT(""), TEXT("\"} "), SC_SOURCE_VALUE, 0, false},
        {TEXT("x_stddev{l=\""), TEXT(""), TEXT("\"} "), SC_SOURCE_STDDEV, 0, false}};
    static const struct text_line of_a_histogram[] = {
        {TEXT("x_bucket{l=\""), TEXT(""), TEXT("\",le=\"first\"} "), SC_SOURCE_BUCKET, 0, false},
        {TEXT("x_bucket{l=\""), TEXT(""), TEXT("\",le=\"tenth\"} "), SC_SOURCE_BUCKET, 9, false},
        {TEXT("x_count{l=\""), TEXT(""), TEXT("\"} "), SC_SOURCE_COUNT, 0, false},
        {TEXT("x_sum{l=\""), TEXT(""), TEXT("\"} "), SC_SOURCE_SUM, 0, true}};
    struct text_section section = {
        .heading = TEXT("# x\n"), .table = table, .first_run = table.label_count};
    section.lines = kind == SC_ENTRY_HISTOGRAM ? of_a_histogram : of_a_counter;
    section.line_count = kind == SC_ENTRY_HISTOGRAM ? 4 : kind == SC_ENTRY_GAUGE ? 1 : 2;
    return sc_impl_text_section_write(&section, page);
}

static inline bool write_as_protobuf(struct page_table table, uint32_t kind,
                                     struct page_buffer *page)
{
    bool is_histogram = kind == SC_ENTRY_HISTOGRAM;
    struct protobuf_table shown = {table, (const uint32_t[]){0, 9}, 2};
    struct protobuf_family family = {.name = TEXT("x"),
                                     .type =
                                         is_histogram ? SC_PROTOBUF_HISTOGRAM : SC_PROTOBUF_GAUGE,
                                     .is_native = is_histogram,
                                     .tables = &shown,
                                     .table_count = 1};
    return sc_impl_protobuf_family_write(&family, page);
}

static inline bool write_snapshot(const sc_snapshot *snapshot, bool as_protobuf,
                                  struct page_buffer *page)
{
    struct page_label labels[SC_MAX_LABELS + 1];
    for (uint32_t at = 0; at <= SC_MAX_LABELS; at++)
        labels[at] = (struct page_label){at, sc_text_of(at > 0 ? "\",l=\"" : "")};
    size_t first_row = 0;
    for (size_t at = 0; at < snapshot->group_count; first_row += snapshot->groups[at++].row_count) {
        const struct snapshot_group *group = &snapshot->groups[at];
        uint32_t kind = group->definition.kind, arity = group->definition.arity;
        bool has_a_page =
            kind <= SC_ENTRY_FAMILY || kind == SC_ENTRY_GAUGE || kind == SC_ENTRY_HISTOGRAM;
        if (!has_a_page || group->row_count == 0)
            continue;
        struct page_table table = {.rows = snapshot->rows + first_row,
                                   .row_count = group->row_count,
                                   .arity = arity,
                                   .labels = labels,
                                   .label_count = arity + (group->share_label.size > 0)};
        if (!(as_protobuf ? write_as_protobuf : write_as_text)(table, kind, page))
            return false;
    }
    return true;
}

#endif
