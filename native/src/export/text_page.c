#include "export/text_page.h"

#include <stdlib.h>

#include "export/label_values.h"
#include "export/number.h"

typedef struct text_writer {
    const struct text_section *section;
    struct page_buffer *page;
    size_t fixed_space; /* what a series needs apart from its runs and exemplars */
    sc_text *values;
    struct page_buffer scratch; /* holds the runs */
    sc_text runs[2];
    /* The last time that was written. Series that were made together have the same. */
    uint64_t created;
    char created_text[NUMBER_SPACE];
    size_t created_size;
} text_writer;

static size_t fixed_space(const struct text_section *section)
{
    size_t space = 0;
    for (size_t at = 0; at < section->line_count; at++) {
        const struct text_line *line = &section->lines[at];
        space += line->head.size + line->middle.size + line->tail.size + NUMBER_SPACE + 1;
    }
    return space;
}

size_t sc_impl_text_section_space(const struct text_section *section)
{
    const struct page_table *table = &section->table;
    size_t runs = sc_table_value_bytes(table);
    for (size_t at = 0; at < table->label_count; at++)
        runs += table->row_count * table->labels[at].before.size;
    size_t space = table->row_count * fixed_space(section) + section->line_count * runs;
    for (size_t at = 0; at < section->exemplar_count; at++)
        space += section->exemplars[at].text.size;
    return section->heading.size + space;
}

static inline bool join_runs(text_writer *writer, const struct snapshot_row *row)
{
    const struct page_table *table = &writer->section->table;
    bool is_plain = sc_split_values(row, table->arity, writer->values);
    struct page_buffer *scratch = &writer->scratch;
    size_t first_size = 0;
    scratch->end = scratch->start;
    for (size_t at = 0; at < table->label_count; at++) {
        sc_text before = table->labels[at].before;
        sc_text value = writer->values[table->labels[at].position];
        if (!reserve(scratch, before.size + ESCAPED_GROWTH * value.size))
            return false;
        char *end = append_short(scratch->end, before);
        scratch->end = is_plain ? append_short(end, value) : sc_append_escaped(end, value, true);
        if (at < writer->section->first_run)
            first_size = (size_t)(scratch->end - scratch->start);
    }
    char *second = scratch->start + first_size;
    writer->runs[0] = (sc_text){scratch->start, first_size};
    writer->runs[1] = (sc_text){second, (size_t)(scratch->end - second)};
    return true;
}

static char *append_created(text_writer *writer, char *end, const struct snapshot_row *row)
{
    if (writer->created_size == 0 || writer->created != milliseconds_of(row->generation)) {
        char *stop = sc_append_number(writer->created_text, number_of(row, SC_SOURCE_CREATED),
                                      writer->section->long_exponents);
        writer->created = milliseconds_of(row->generation);
        writer->created_size = (size_t)(stop - writer->created_text);
    }
    return (char *)memcpy(end, writer->created_text, NUMBER_SPACE) + writer->created_size;
}

/* The exemplars of one series that have yet to be written. */
struct exemplar_range {
    size_t next, stop;
};

/* Finds the row's exemplars, and adds their size to `space`. */
static struct exemplar_range exemplars_of(const struct text_section *section,
                                          const struct snapshot_row *row, size_t *space)
{
    const struct text_exemplar *all = section->exemplars;
    size_t first = 0, stop = section->exemplar_count;
    while (first < stop) {
        size_t middle = first + (stop - first) / 2;
        if (all[middle].series < row->line)
            first = middle + 1;
        else
            stop = middle;
    }
    for (; stop < section->exemplar_count && all[stop].series == row->line; stop++)
        *space += all[stop].text.size;
    return (struct exemplar_range){first, stop};
}

static inline char *append_exemplar(char *end, const struct text_section *section,
                                    struct exemplar_range *range, uint32_t bucket)
{
    if (range->next < range->stop && section->exemplars[range->next].bucket == bucket)
        return append_text(end, section->exemplars[range->next++].text);
    return end;
}

static inline bool write_series(text_writer *writer, const struct snapshot_row *row)
{
    const struct text_section *section = writer->section;
    if (!join_runs(writer, row))
        return false;
    const sc_text first_run = writer->runs[0], second_run = writer->runs[1];
    size_t space = writer->fixed_space + section->line_count * (first_run.size + second_run.size);
    struct exemplar_range exemplars = exemplars_of(section, row, &space);
    if (!reserve(writer->page, space))
        return false;

    const sc_histogram_reading *histogram = row->reading;
    const bool long_exponents = section->long_exponents;
    struct running_total running = {0};
    char *end = writer->page->end;
    for (size_t at = 0, count = section->line_count; at < count; at++) {
        const struct text_line *line = &section->lines[at];
        if (line->needs_valid_sum && !(histogram->sum >= 0))
            continue;
        end = append_short(append_short(end, line->head), first_run);
        if (line->middle.size + second_run.size > 0)
            end = append_short(append_short(end, line->middle), second_run);
        end = append_short(end, line->tail);
        if (line->source == SC_SOURCE_BUCKET) {
            end = append_count(end, total_up_to(&running, histogram, line->bucket), long_exponents);
            end = append_exemplar(end, section, &exemplars, line->bucket);
        } else if (line->source == SC_SOURCE_COUNT) {
            end = append_count(end, histogram->count, long_exponents);
        } else if (line->source == SC_SOURCE_SUM) {
            end = sc_append_number(end, histogram->sum, long_exponents);
        } else if (line->source == SC_SOURCE_CREATED) {
            end = append_created(writer, end, row);
        } else {
            end = sc_append_number(end, number_of(row, line->source), long_exponents);
            end = append_exemplar(end, section, &exemplars, 0);
        }
        *end++ = '\n';
    }
    writer->page->end = end;
    return true;
}

bool sc_impl_text_section_write(const struct text_section *section, struct page_buffer *page)
{
    if (!reserve(page, section->heading.size))
        return false;
    page->end = append_text(page->end, section->heading);

    const struct page_table *table = &section->table;
    text_writer writer = {.section = section,
                          .page = page,
                          .fixed_space = fixed_space(section),
                          .values = malloc(((size_t)table->arity + 1) * sizeof(sc_text))};
    bool succeeded = sc_heap_buffer(&writer.scratch) && writer.values != NULL;
    for (size_t at = 0; succeeded && at < table->row_count; at++) {
        prefetch_values(table, at);
        succeeded = write_series(&writer, &table->rows[at]);
    }
    free(writer.scratch.start);
    free(writer.values);
    return succeeded;
}
