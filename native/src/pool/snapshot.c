#include "pool/snapshot.h"

#include <stdlib.h>

#include "base/words.h"
#include "pool/all_names.h"
#include "pool/key_counters.h"
#include "pool/name.h"
#include "pool/series.h"
#include "pool/text.h"
#include "pool/version_1/listing.h"

/* Readings are allocated from a chain of these blocks. Rows point to their readings, so a block
 * never moves, and all are freed with the snapshot. */
struct snapshot_block {
    struct snapshot_block *older;
    size_t used, size;
    uint64_t words[];
};

/* What is needed only while a snapshot is being taken. */
typedef struct snapshot_builder {
    struct reading_sink sink; /* comes first, so that its callbacks can cast it to the whole */
    sc_snapshot *snapshot;
    size_t group_capacity, row_capacity;
    struct snapshot_row next; /* the series that is being read, for add_row to complete */
    sc_snapshot_options options;
    const version_1_listing *version_1; /* NULL unless every name is being read */
} snapshot_builder;

/* Blocks start small and double, since a scrape may hold a snapshot of each of its metrics. */
static size_t words_in_block_after(const struct snapshot_block *block)
{
    enum { FEWEST_WORDS = 64, MOST_WORDS = 8000 };
    if (block == NULL)
        return FEWEST_WORDS;
    return block->size < MOST_WORDS / 2 ? 2 * block->size : MOST_WORDS;
}

static void *allocate(struct reading_sink *sink, size_t bytes)
{
    sc_snapshot *snapshot = ((snapshot_builder *)sink)->snapshot;
    struct snapshot_block *block = snapshot->blocks;
    size_t words = (bytes + 7) / 8;
    if (block == NULL || block->size - block->used < words) {
        size_t usual = words_in_block_after(block), size = words > usual ? words : usual;
        if ((block = malloc(sizeof *block + size * sizeof *block->words)) == NULL)
            return NULL;
        *block = (struct snapshot_block){snapshot->blocks, 0, size};
        snapshot->blocks = block;
    }
    block->used += words;
    return &block->words[block->used - words];
}

static sc_status add_row(struct reading_sink *sink, const void *reading, const char *share)
{
    snapshot_builder *builder = (snapshot_builder *)sink;
    sc_snapshot *snapshot = builder->snapshot;
    struct snapshot_row row = builder->next;
    row.reading = reading;
    if (share != NULL) {
        char *copy = allocate(sink, strlen(share) + 1);
        if (copy == NULL)
            return SC_SYSTEM_ERROR;
        row.share = strcpy(copy, share);
    }
    struct snapshot_row *rows =
        grow_if_full(snapshot->rows, snapshot->row_count, &builder->row_capacity, sizeof row);
    if (rows == NULL)
        return SC_SYSTEM_ERROR;
    snapshot->rows = rows;
    rows[snapshot->row_count++] = row;
    return SC_OK;
}

static sc_status add_series(const pool_entry *entry, const pool_record *record, void *context)
{
    enum { MOST_TRIES = 16 };
    snapshot_builder *builder = context;
    for (int tries = 0; tries < MOST_TRIES; tries++) {
        uint64_t record_state = ACQUIRE(&record->header->record_state);
        if (!is_live(&record_state))
            break;
        void *series;
        TRY(sc_series_read(entry, record, NULL, &series));
        builder->next.values = record->key;
        builder->next.generation = is_version_1_entry(entry)
                                       ? version_1_generation_of(record->header)
                                       : generation_of(record_state);
        builder->next.line = record->line;
        if (builder->options.without_readings)
            return add_row(&builder->sink, NULL, NULL);
        size_t before = builder->snapshot->row_count;
        TRY(entry->kind->read(series, &entry->plan, &entry->pool->pool_memory, &builder->sink));
        if (ACQUIRE(&record->header->record_state) == record_state)
            break;
        /* The series was removed or renewed while we read it, so the reading may be half cleared.
         */
        builder->snapshot->row_count = before;
    }
    return SC_OK;
}

/* A key counter's one row stands for the entry itself, which has no series. */
static sc_status add_keys(snapshot_builder *builder, const pool_entry *entry)
{
    uint64_t record_state = ACQUIRE(&entry->record.header->record_state);
    if (!is_live(&record_state))
        return SC_OK;
    builder->next.values = sc_text_of("");
    builder->next.generation = generation_of(record_state);
    builder->next.line = entry->record.line;
    if (builder->options.without_readings)
        return add_row(&builder->sink, NULL, NULL);
    size_t limit = builder->options.most_keys;
    return sc_entry_read_keys(entry, limit != 0 ? limit : SIZE_MAX, &builder->sink);
}

static sc_status add_rows(snapshot_builder *builder, const pool_entry *entry)
{
    if (entry->definition.kind == SC_ENTRY_KEYS)
        return add_keys(builder, entry);
    return is_version_1_entry(entry)
               ? sc_version_1_visit_series(entry, builder->version_1, add_series, builder)
               : sc_series_visit_live(entry, add_series, builder);
}

static sc_status add_group(snapshot_builder *builder, const pool_entry *entry, sc_text help)
{
    sc_snapshot *snapshot = builder->snapshot;
    char *label_buffer = allocate(&builder->sink, SC_SHARE_LABEL_SIZE);
    struct snapshot_group *groups = label_buffer
                                        ? grow_if_full(snapshot->groups, snapshot->group_count,
                                                       &builder->group_capacity, sizeof *groups)
                                        : NULL;
    if (groups == NULL)
        return SC_SYSTEM_ERROR;
    snapshot->groups = groups;
    builder->next.group = (uint32_t)snapshot->group_count++;
    struct snapshot_group *group = &groups[builder->next.group];
    *group = (struct snapshot_group){entry->definition, sc_share_label(entry, label_buffer),
                                     entry->record.line, 0};
    group->definition.help = help;

    size_t before = snapshot->row_count;
    if (!builder->options.without_series)
        TRY(add_rows(builder, entry));
    group->row_count = snapshot->row_count - before;
    return SC_OK;
}

static sc_status add_view(snapshot_builder *builder, const name_view *view)
{
    bool *shown;
    TRY(sc_name_list_shown(view, &shown));
    sc_status status = SC_OK;
    for (size_t at = 0; status == SC_OK && at < view->count; at++)
        if (shown[at])
            status = add_group(builder, &view->entries[at], view->help);
    free_keeping_errno(shown);
    return status;
}

static sc_status add_name(snapshot_builder *builder, sc_pool *pool, sc_text name)
{
    name_view view;
    sc_status status = sc_name_view(pool, name, &view);
    if (status == SC_OK)
        status = add_view(builder, &view);
    sc_name_view_free(&view);
    return status;
}

/* The help belongs to the name, and finding it takes a look at all the name's definitions. */
static sc_status add_entry(snapshot_builder *builder, const pool_entry *entry)
{
    if (!builder->options.with_help)
        return add_group(builder, entry, sc_text_of(""));
    name_view view;
    sc_status status = sc_name_view(entry->pool, entry->definition.name, &view);
    if (status == SC_OK)
        status = add_group(builder, entry, view.count > 0 ? view.help : sc_text_of(""));
    sc_name_view_free(&view);
    return status;
}

static sc_status add_visited(const name_view *view, const version_1_listing *version_1,
                             void *context)
{
    snapshot_builder *builder = context;
    builder->version_1 = version_1;
    return add_view(builder, view);
}

/* Taking a snapshot */

static sc_status begin(sc_pool *pool, const sc_snapshot_options *options, snapshot_builder *builder)
{
    TRY(sc_pool_recheck(pool));
    *builder = (snapshot_builder){
        .sink = {.lifetime = options->lifetime, .allocate = allocate, .add = add_row},
        .snapshot = calloc(1, sizeof(sc_snapshot)),
        .options = *options};
    return builder->snapshot != NULL ? SC_OK : SC_SYSTEM_ERROR;
}

static sc_status finish(snapshot_builder *builder, sc_status status, sc_snapshot **snapshot)
{
    free_keeping_errno(builder->sink.scratch);
    if (status == SC_OK)
        *snapshot = builder->snapshot;
    else
        sc_snapshot_free(builder->snapshot);
    return status;
}

sc_status sc_impl_pool_snapshot(sc_pool *pool, const sc_snapshot_options *options,
                                sc_snapshot **snapshot)
{
    snapshot_builder builder;
    TRY(begin(pool, options, &builder));
    return finish(&builder,
                  options->name ? add_name(&builder, pool, *options->name)
                                : sc_names_visit(pool, add_visited, &builder),
                  snapshot);
}

sc_status sc_impl_entry_snapshot(sc_family *entry, const sc_snapshot_options *options,
                                 sc_snapshot **snapshot)
{
    snapshot_builder builder;
    if (!has_readings(entry))
        return SC_POOL_MISMATCH;
    TRY(begin(entry->pool, options, &builder));
    builder.options.without_series |= !is_live(&entry->record.header->record_state);
    pool_index series = sc_series_index(entry);
    bool is_refused = options->only_if_small && sc_index_seems_large(&series);
    return finish(&builder, is_refused ? SC_POOL_MISMATCH : add_entry(&builder, entry), snapshot);
}

sc_status sc_pool_snapshot(sc_pool *pool, bool lifetime, sc_snapshot **snapshot)
{
    return sc_impl_pool_snapshot(pool, &(sc_snapshot_options){.lifetime = lifetime}, snapshot);
}

void sc_snapshot_free(sc_snapshot *snapshot)
{
    if (snapshot == NULL)
        return;
    for (struct snapshot_block *block = snapshot->blocks, *older; block != NULL; block = older) {
        older = block->older;
        free_keeping_errno(block);
    }
    free_keeping_errno(snapshot->groups);
    free_keeping_errno(snapshot->rows);
    free_keeping_errno(snapshot);
}

/* Reading a snapshot */

size_t sc_snapshot_size(const sc_snapshot *snapshot)
{
    return snapshot->row_count;
}

bool sc_snapshot_sample(const sc_snapshot *snapshot, size_t index, sc_sample *sample)
{
    if (index >= snapshot->row_count)
        return false;
    const struct snapshot_row *row = &snapshot->rows[index];
    const struct snapshot_group *group = &snapshot->groups[row->group];
    const sc_definition *definition = &group->definition;
    sample->name = definition->name;
    sample->help = definition->help;
    sample->counter = definition->kind <= SC_ENTRY_FAMILY ? row->reading : NULL;
    if (definition->kind == SC_ENTRY_KEYS && row->reading != NULL)
        sample->counter = total_of_keys(row->reading);
    sample->gauge = definition->kind == SC_ENTRY_GAUGE ? row->reading : NULL;
    sample->histogram = definition->kind == SC_ENTRY_HISTOGRAM ? row->reading : NULL;

    sc_text names = definition->detail, values = row->values;
    sc_label *label = sample->labels;
    while (label < sample->labels + SC_MAX_LABELS && take_first(&names, &label->name) &&
           take_first(&values, &label->value))
        label++;
    if (row->share != NULL)
        *label++ = (sc_label){group->share_label, sc_text_of(row->share)};
    sample->label_count = (size_t)(label - sample->labels);
    return true;
}

const sc_key_reading *sc_snapshot_keys(const sc_snapshot *snapshot, size_t index)
{
    if (index >= snapshot->row_count)
        return NULL;
    const struct snapshot_row *row = &snapshot->rows[index];
    return snapshot->groups[row->group].definition.kind == SC_ENTRY_KEYS ? row->reading : NULL;
}
