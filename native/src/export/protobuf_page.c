#include "export/protobuf_page.h"

#include <stdlib.h>

#include "export/label_values.h"

/* The numbers of the fields in metrics.proto. */
enum { FAMILY_NAME = 1, FAMILY_HELP, FAMILY_TYPE, FAMILY_METRIC };
enum { METRIC_LABEL = 1, METRIC_GAUGE, METRIC_COUNTER, METRIC_SUMMARY, METRIC_HISTOGRAM = 7 };
enum { LABEL_NAME = 1, LABEL_VALUE };
enum { SCALAR_VALUE = 1 };             /* in a Counter or a Gauge */
enum { SAMPLE_COUNT = 1, SAMPLE_SUM }; /* in a Summary or a Histogram */
enum { CLASSIC_BUCKET = 3, SCHEMA = 5, ZERO_THRESHOLD, ZERO_COUNT };
enum { POSITIVE_SPAN = 12, POSITIVE_DELTA };
enum { BUCKET_COUNT = 1, BUCKET_BOUND };
enum { SPAN_OFFSET = 1, SPAN_LENGTH };

/* Protobuf's encoding. Each function returns the address after what it wrote. */

enum wire_type { VARINT = 0, FIXED_64 = 1, DELIMITED = 2 };

/* The most that a field takes, apart from a text's or a message's contents. */
enum { FIELD_SPACE = 11 };

static inline char *append_varint(char *end, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *end++ = (char)(number | 0x80);
    *end++ = (char)number;
    return end;
}

static inline char *append_tag(char *end, unsigned field, enum wire_type type)
{
    return append_varint(end, field << 3 | type);
}

static inline char *append_unsigned(char *end, unsigned field, uint64_t number)
{
    return append_varint(append_tag(end, field, VARINT), number);
}

static inline char *append_signed(char *end, unsigned field, int64_t number)
{
    return append_unsigned(end, field, (uint64_t)number << 1 ^ (uint64_t)(number >> 63));
}

static inline char *append_double(char *end, unsigned field, double number)
{
    return (char *)memcpy(append_tag(end, field, FIXED_64), &number, sizeof number) + sizeof number;
}

static inline char *append_string(char *end, unsigned field, sc_text text)
{
    return append_short(append_varint(append_tag(end, field, DELIMITED), text.size), text);
}

/* Starts a field whose length is not yet known. It leaves one byte for the length, and returns
 * where the contents go. */
static inline char *open_field(char *end, unsigned field)
{
    return append_tag(end, field, DELIMITED) + 1;
}

/* Fills in the length before `contents`, and moves them if that takes more than one byte. */
static inline char *close_field(char *contents, char *end)
{
    size_t size = (size_t)(end - contents), extra = 0;
    for (size_t rest = size >> 7; rest != 0; rest >>= 7)
        extra++;
    if (extra > 0)
        memmove(contents + extra, contents, size);
    append_varint(contents - 1, size);
    return end + extra;
}

/* Histograms */

/* Prometheus stores a finer histogram, but then fails the queries that use it. */
enum { FINEST_SCHEMA = 8 };

static char *append_span(char *end, int64_t offset, int64_t length)
{
    char *span = open_field(end, POSITIVE_SPAN);
    end = append_signed(span, SPAN_OFFSET, offset);
    return close_field(span, append_unsigned(end, SPAN_LENGTH, (uint64_t)length));
}

/* Returns the index of the native bucket that holds one of ours, if 2^merged of ours make one. */
static int64_t native_index(const sc_histogram_reading *reading, size_t bucket, int merged)
{
    return ((int64_t)reading->first + (int64_t)bucket + (INT64_C(1) << merged) - 1) >> merged;
}

/* Our first bucket is the zero bucket. Our last has no upper bound, and takes the next index. Only
 * buckets that are not empty are written: a *span* lists consecutive ones, and each has a *delta*
 * from the count of the one before. */
static char *append_native_buckets(char *end, const sc_histogram_reading *reading)
{
    int32_t schema = reading->scale < FINEST_SCHEMA ? reading->scale : FINEST_SCHEMA;
    int merged = (reading->scale - schema) % 32; /* the remainder matters only if overwritten */
    end = append_signed(end, SCHEMA, schema);
    /* The threshold is never 0, so Prometheus knows even an empty histogram for a native one. */
    end = append_double(end, ZERO_THRESHOLD, reading->bounds[0]);
    end = append_unsigned(end, ZERO_COUNT, reading->counts[0]);

    int64_t offset = 0, length = 0, next_index = 0; /* of the span that is being gathered */
    uint64_t previous = 0;
    for (size_t bucket = 1; bucket < reading->size;) {
        if (reading->counts[bucket] == 0) {
            bucket++;
            continue;
        }
        int64_t index = native_index(reading, bucket, merged);
        uint64_t count = 0;
        while (bucket < reading->size && native_index(reading, bucket, merged) == index)
            count += reading->counts[bucket++];
        if (length > 0 && index != next_index) {
            end = append_span(end, offset, length);
            length = 0;
        }
        if (length++ == 0)
            offset = index - next_index;
        end = append_signed(end, POSITIVE_DELTA, (int64_t)(count - previous));
        previous = count;
        next_index = index + 1;
    }
    return length > 0 ? append_span(end, offset, length) : end;
}

static char *append_classic_buckets(char *end, const struct protobuf_table *table,
                                    const sc_histogram_reading *reading)
{
    struct running_total running = {0};
    for (size_t at = 0; at < table->bucket_count && table->buckets[at] < reading->size; at++) {
        uint32_t shown = table->buckets[at];
        char *bucket = open_field(end, CLASSIC_BUCKET);
        end = append_unsigned(bucket, BUCKET_COUNT, total_up_to(&running, reading, shown));
        end = close_field(bucket, append_double(end, BUCKET_BOUND, reading->bounds[shown]));
    }
    return end;
}

/* Series */

static char *append_labels(char *end, const struct page_table *table, const sc_text *values,
                           bool is_plain)
{
    for (size_t at = 0; at < table->label_count; at++) {
        sc_text value = values[table->labels[at].position];
        char *pair = open_field(end, METRIC_LABEL);
        char *text =
            open_field(append_string(pair, LABEL_NAME, table->labels[at].before), LABEL_VALUE);
        end = is_plain ? append_short(text, value) : sc_append_escaped(text, value, false);
        end = close_field(pair, close_field(text, end));
    }
    return end;
}

static char *append_reading(char *end, const struct protobuf_family *family,
                            const struct protobuf_table *table, const struct snapshot_row *row)
{
    static const unsigned char FIELDS[] = {[SC_PROTOBUF_COUNTER] = METRIC_COUNTER,
                                           [SC_PROTOBUF_GAUGE] = METRIC_GAUGE,
                                           [SC_PROTOBUF_SUMMARY] = METRIC_SUMMARY,
                                           [SC_PROTOBUF_HISTOGRAM] = METRIC_HISTOGRAM};
    char *message = open_field(end, FIELDS[family->type]);
    if (family->type <= SC_PROTOBUF_GAUGE)
        return close_field(message,
                           append_double(message, SCALAR_VALUE, number_of(row, family->source)));
    const sc_histogram_reading *reading = row->reading;
    end = append_unsigned(message, SAMPLE_COUNT, reading->count);
    end = append_double(end, SAMPLE_SUM, reading->sum);
    end = append_classic_buckets(end, table, reading);
    if (family->is_native && reading->exponential)
        end = append_native_buckets(end, reading);
    return close_field(message, end);
}

static bool write_series(const struct protobuf_family *family, const struct protobuf_table *shown,
                         const struct snapshot_row *row, sc_text *values, struct page_buffer *page)
{
    const struct page_table *table = &shown->table;
    bool is_plain = sc_split_values(row, table->arity, values) || table->is_encodable;
    size_t fields = 7 + 3 * table->label_count + 3 * shown->bucket_count, texts = 0;
    if (family->is_native)
        fields += 4 * ((const sc_histogram_reading *)row->reading)->size;
    for (size_t at = 0; at < table->label_count; at++)
        texts += table->labels[at].before.size +
                 ESCAPED_GROWTH * values[table->labels[at].position].size;
    if (!reserve(page, FIELD_SPACE * fields + texts))
        return false;
    char *metric = open_field(page->end, FAMILY_METRIC);
    char *end = append_labels(metric, table, values, is_plain);
    page->end = close_field(metric, append_reading(end, family, shown, row));
    return true;
}

static bool write_table(const struct protobuf_family *family, const struct protobuf_table *shown,
                        struct page_buffer *page)
{
    const struct page_table *table = &shown->table;
    sc_text *values = malloc(((size_t)table->arity + 1) * sizeof *values);
    bool succeeded = values != NULL;
    for (size_t at = 0; succeeded && at < table->row_count; at++) {
        prefetch_values(table, at);
        succeeded = write_series(family, shown, &table->rows[at], values, page);
    }
    free(values);
    return succeeded;
}

static size_t heading_space(const struct protobuf_family *family)
{
    return family->name.size + family->help.size + 4 * FIELD_SPACE;
}

size_t sc_impl_protobuf_family_space(const struct protobuf_family *family)
{
    enum { USUAL_SERIES = 32, USUAL_LABEL = 6, USUAL_BUCKET = 16, USUAL_NATIVE_BUCKETS = 256 };
    size_t space = heading_space(family);
    for (size_t at = 0; at < family->table_count; at++) {
        const struct page_table *table = &family->tables[at].table;
        size_t each = USUAL_SERIES + USUAL_BUCKET * family->tables[at].bucket_count +
                      (family->is_native ? USUAL_NATIVE_BUCKETS : 0);
        for (size_t label = 0; label < table->label_count; label++)
            each += USUAL_LABEL + table->labels[label].before.size;
        space += table->row_count * each + sc_table_value_bytes(table);
    }
    return space;
}

bool sc_impl_protobuf_family_write(const struct protobuf_family *family, struct page_buffer *page)
{
    if (!reserve(page, heading_space(family)))
        return false;
    /* A family has a length but no tag. The page may move, so remember its start as an offset. */
    size_t contents = (size_t)(++page->end - page->start);
    char *end = append_string(page->end, FAMILY_NAME, family->name);
    end = append_string(end, FAMILY_HELP, family->help);
    page->end = append_unsigned(end, FAMILY_TYPE, family->type);
    for (size_t at = 0; at < family->table_count; at++)
        if (!write_table(family, &family->tables[at], page))
            return false;
    if (!reserve(page, FIELD_SPACE))
        return false;
    page->end = close_field(page->start + contents, page->end);
    return true;
}
