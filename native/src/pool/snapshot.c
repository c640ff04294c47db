#include "pool/snapshot.h"

#include <stdlib.h>

#include "base/words.h"
#include "pool/name.h"
#include "pool/series.h"
#include "pool/text.h"

/* Readings are laid end to end in a chain of these. */
struct snapshot_block {
    struct snapshot_block *older;
    size_t used, size;
    uint64_t words[];
};

typedef struct survey {
    struct reading_sink sink;
    sc_snapshot *snapshot;
    size_t group_capacity, row_capacity;
    struct snapshot_row next; /* all but its reading */
    const version_1_listing *version_1;
    sc_snapshot_options options;
} survey;

static void *allocate(struct reading_sink *sink, size_t bytes)
{
    enum { BLOCK_WORDS = 8000 };
    sc_snapshot *snapshot = ((survey *)sink)->snapshot;
    struct snapshot_block *block = snapshot->blocks;
    size_t words = (bytes + 7) / 8;
    if (block == NULL || block->size - block->used < words) {
        size_t size = words > BLOCK_WORDS ? words : BLOCK_WORDS;
        if ((block = malloc(sizeof *block + size * sizeof *block->words)) == NULL)
            return NULL;
        *block = (struct snapshot_block){snapshot->blocks, 0, size};
        snapshot->blocks = block;
    }
    block->used += words;
    return &block->words[block->used - words];
}

/* The array with room for one more item, or NULL. */
static void *with_room(void *array, size_t count, size_t *capacity, size_t item_size)
{
    if (count < *capacity)
        return array;
    *capacity = 2 * *capacity + 64;
    return realloc(array, *capacity * item_size);
}

static sc_status add_row(struct reading_sink *sink, const void *reading, const char *share)
{
    survey *state = (survey *)sink;
    sc_snapshot *snapshot = state->snapshot;
    struct snapshot_row row = state->next;
    row.reading = reading;
    if (share != NULL) {
        char *copy = allocate(sink, strlen(share) + 1);
        if (copy == NULL)
            return SC_SYSTEM_ERROR;
        row.share = strcpy(copy, share);
    }
    struct snapshot_row *rows =
        with_room(snapshot->rows, snapshot->row_count, &state->row_capacity, sizeof row);
    if (rows == NULL)
        return SC_SYSTEM_ERROR;
    snapshot->rows = rows;
    rows[snapshot->row_count++] = row;
    return SC_OK;
}

static sc_status add_series(const pool_entry *entry, const pool_record *record, void *context)
{
    survey *state = context;
    uint64_t record_state = ACQUIRE(&record->header->record_state);
    if (!is_live(&record_state))
        return SC_OK;
    void *series;
    TRY(sc_series_read(entry, record, NULL, &series));
    state->next.values = record->key;
    state->next.generation =
        entry->state != NULL ? generation_of(record_state) : LOAD(&record->header->removals) % 4096;
    state->next.line = record->line;
    if (state->options.without_readings)
        return add_row(&state->sink, NULL, NULL);
    size_t before = state->snapshot->row_count;
    TRY(entry->kind->read(series, &entry->plan, &entry->pool->pool_memory, &state->sink));
    /* A reading that a removal had begun to clear is left out. */
    if (ACQUIRE(&record->header->record_state) != record_state)
        state->snapshot->row_count = before;
    return SC_OK;
}

static sc_status add_group(survey *state, const pool_entry *entry, sc_text help)
{
    sc_snapshot *snapshot = state->snapshot;
    char *room = allocate(&state->sink, SC_SHARE_LABEL_SIZE);
    struct snapshot_group *groups = room ? with_room(snapshot->groups, snapshot->group_count,
                                                     &state->group_capacity, sizeof *groups)
                                         : NULL;
    if (groups == NULL)
        return SC_SYSTEM_ERROR;
    snapshot->groups = groups;
    state->next.group = (uint32_t)snapshot->group_count++;
    struct snapshot_group *group = &groups[state->next.group];
    *group = (struct snapshot_group){entry->definition, sc_share_label(entry, room),
                                     entry->record.line, 0};
    group->definition.help = help;

    size_t before = snapshot->row_count;
    if (!state->options.without_series)
        TRY(sc_series_visit(entry, state->version_1, NULL, add_series, state));
    group->row_count = snapshot->row_count - before;
    return SC_OK;
}

static sc_status add_view(survey *state, const name_view *view)
{
    for (size_t at = 0; at < view->count; at++)
        if (sc_name_shows(view, at))
            TRY(add_group(state, &view->entries[at], view->help));
    return SC_OK;
}

static sc_status add_name(survey *state, sc_pool *pool, sc_text name)
{
    name_view view;
    sc_status status = sc_name_view(pool, name, &view);
    if (status == SC_OK)
        status = add_view(state, &view);
    sc_name_view_free(&view);
    return status;
}

/* Every name */

static int by_age(const void *left, const void *right)
{
    const name_view *one = left, *other = right;
    return (one->age > other->age) - (one->age < other->age);
}

/* Each name once, though it may be in both indexes. `views` has room for all that are in either. */
static sc_status view_all(const listing *names, version_1_listing entries, name_view *views,
                          size_t *count)
{
    sc_pool *pool = names->index.pool;
    for (size_t at = 0; at < names->count + entries.count; at++) {
        pool_record record;
        TRY(at < names->count
                ? sc_listing_record(names, at, &record)
                : sc_record_at(pool, 0, (uint32_t)entries.items[at - names->count], &record));
        name_view *view = &views[(*count)++];
        TRY(sc_name_view(pool, record.key, view));
        if (at >= names->count && sc_listing_holds(names, view->record.line))
            view->count = 0;
    }
    qsort(views, *count, sizeof *views, by_age);
    return SC_OK;
}

static sc_status add_listed(survey *state, const listing *names)
{
    version_1_listing entries = sc_version_1_part(*state->version_1, 0);
    name_view *views = malloc((names->count + entries.count + 1) * sizeof *views);
    size_t count = 0;
    sc_status status = views != NULL ? view_all(names, entries, views, &count) : SC_SYSTEM_ERROR;
    for (size_t at = 0; at < count; at++) {
        if (status == SC_OK)
            status = add_view(state, &views[at]);
        sc_name_view_free(&views[at]);
    }
    free_keeping_errno(views);
    return status;
}

static sc_status add_all(survey *state, sc_pool *pool)
{
    version_1_listing version_1;
    listing names = {.items = NULL};
    state->version_1 = &version_1;
    sc_status status = sc_version_1_listing(pool, NULL, &version_1);
    if (status == SC_OK && (status = sc_listing_of(names_index(pool), NULL, &names)) == SC_OK)
        status = add_listed(state, &names);
    state->version_1 = NULL;
    sc_listing_free(&names);
    free_keeping_errno(version_1.items);
    return status;
}

/* Taking one */

static sc_status begin(sc_pool *pool, const sc_snapshot_options *options, survey *state)
{
    TRY(sc_pool_recheck(pool));
    *state = (survey){.sink = {.lifetime = options->lifetime, .allocate = allocate, .add = add_row},
                      .snapshot = calloc(1, sizeof(sc_snapshot)),
                      .options = *options};
    return state->snapshot != NULL ? SC_OK : SC_SYSTEM_ERROR;
}

static sc_status finish(survey *state, sc_status status, sc_snapshot **snapshot)
{
    if (status == SC_OK)
        *snapshot = state->snapshot;
    else
        sc_snapshot_free(state->snapshot);
    return status;
}

sc_status sc_impl_pool_snapshot(sc_pool *pool, const sc_snapshot_options *options,
                                sc_snapshot **snapshot)
{
    survey state;
    TRY(begin(pool, options, &state));
    return finish(&state,
                  options->name ? add_name(&state, pool, *options->name) : add_all(&state, pool),
                  snapshot);
}

sc_status sc_impl_entry_snapshot(sc_family *entry, const sc_snapshot_options *options,
                                 sc_snapshot **snapshot)
{
    survey state;
    if (entry->kind == NULL)
        return SC_POOL_MISMATCH;
    TRY(begin(entry->pool, options, &state));
    state.options.without_series |= !is_live(&entry->record.header->record_state);
    return finish(&state, add_group(&state, entry, sc_text_of("")), snapshot);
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

/* Reading one */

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
