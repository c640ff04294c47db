#include "pool/snapshot.h"

#include <stdlib.h>

#include "base/words.h"
#include "instruments/counter.h"

enum { REMEMBERED_ENTRIES = 61 };

typedef struct known_entry {
    pool_record record;
    sc_definition definition;
} known_entry;

/* The walk meets series in the order of their hashes, so it keeps meeting the same entries. */
typedef struct entry_cache {
    known_entry entries[REMEMBERED_ENTRIES];
} entry_cache;

static sc_status entry_at(sc_pool *pool, entry_cache *cache, uint32_t line,
                          const known_entry **entry)
{
    known_entry *known = &cache->entries[line % REMEMBERED_ENTRIES];
    if (known->record.line != line) {
        TRY(sc_index_record_at(pool, line, &known->record));
        TRY(sc_entry_read(pool, &known->record, &known->definition));
    }
    *entry = known;
    return SC_OK;
}

/* Checks a record. An entry is its own `entry`, and has no counter. */
static sc_status read_record(sc_pool *pool, entry_cache *cache, const pool_record *record,
                             const known_entry **entry, sc_counter **counter)
{
    *counter = NULL;
    if (record->key.parent == 0)
        return entry_at(pool, cache, record->line, entry);
    TRY(entry_at(pool, cache, record->key.parent, entry));
    return sc_series_read(record, &(*entry)->definition, counter);
}

/* Checking. If two things shared a line, counting in one would overwrite the other. */

typedef struct inspection {
    entry_cache cache;
    uint32_t frontier, last_array; /* as they were at the start; later lines go unchecked */
    unsigned char *taken;          /* a bit for each line */
} inspection;

static sc_status take_lines(inspection *state, uint64_t first, uint64_t end)
{
    for (uint64_t line = first; line < end && line < state->frontier; line++) {
        unsigned char bit = (unsigned char)(1u << line % 8);
        if (state->taken[line / 8] & bit)
            return SC_POOL_DAMAGED;
        state->taken[line / 8] |= bit;
    }
    return SC_OK;
}

static sc_status inspect_node(uint32_t line, void *context)
{
    return take_lines(context, line, line + UINT64_C(1));
}

static uint64_t line_after(const sc_pool *pool, sc_text text)
{
    return lines_for((uint64_t)(text.bytes + text.size - (const char *)pool->header));
}

static sc_status inspect_record(sc_pool *pool, const pool_record *record, void *context)
{
    inspection *state = context;
    const known_entry *entry;
    sc_counter *counter;
    TRY(read_record(pool, &state->cache, record, &entry, &counter));
    if (counter != NULL)
        return take_lines(state, record->line - COUNTER_LINES, line_after(pool, record->key.text));
    uint64_t cells_end = ACQUIRE(&record->header->cells_end);
    if (cells_end != 0 && record->line != state->last_array)
        TRY(take_lines(state, cells_end - lines_for(entry->definition.cell_bytes), cells_end));
    return take_lines(state, record->line, line_after(pool, entry->definition.help));
}

/* The array that the frontier names has the cells before it, though it may not know that yet. */
static sc_status inspect_last_array(sc_pool *pool, inspection *state)
{
    const known_entry *array;
    if (state->last_array == 0)
        return SC_OK;
    TRY(entry_at(pool, &state->cache, state->last_array, &array));
    uint64_t lines = lines_for(array->definition.cell_bytes);
    uint32_t cells_end = ACQUIRE(&array->record.header->cells_end);
    if (array->definition.kind != SC_ENTRY_ARRAY || state->last_array + lines >= state->frontier ||
        (cells_end != 0 && cells_end != state->frontier))
        return SC_POOL_DAMAGED;
    return take_lines(state, state->frontier - lines, state->frontier);
}

sc_status sc_impl_pool_check(sc_pool *pool)
{
    uint64_t frontier = ACQUIRE(&pool->header->frontier);
    inspection state = {.frontier = (uint32_t)frontier, .last_array = (uint32_t)(frontier >> 32)};
    state.taken = calloc(state.frontier / 8 + 1, 1);
    if (state.taken == NULL)
        return SC_SYSTEM_ERROR;
    sc_status status = inspect_last_array(pool, &state);
    if (status == SC_OK)
        status = sc_index_walk(pool, inspect_record, inspect_node, &state);
    free(state.taken);
    return status != SC_OK || pool->readonly ? status : sc_pool_fill_holes(pool);
}

/* Sampling */

#ifdef FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION
enum { PATIENCE_MS = 0 };
#else
enum { PATIENCE_MS = 200 };
#endif

typedef struct survey {
    entry_cache cache;
    bool lifetime;
    unsigned patience; /* for the whole pool, however many of its series are stuck */
    sc_sample *samples;
    size_t count, capacity;
} survey;

static sc_status add_sample(survey *state, sc_sample sample)
{
    if (state->count == state->capacity) {
        state->capacity = 2 * state->capacity + 256;
        sc_sample *grown = realloc(state->samples, state->capacity * sizeof *grown);
        if (grown == NULL)
            return SC_SYSTEM_ERROR;
        state->samples = grown;
    }
    state->samples[state->count++] = sample;
    return SC_OK;
}

static sc_status survey_record(sc_pool *pool, const pool_record *record, void *context)
{
    survey *state = context;
    const known_entry *entry;
    sc_counter *counter;
    TRY(read_record(pool, &state->cache, record, &entry, &counter));
    if (counter == NULL)
        return SC_OK;

    sc_reading reading = state->lifetime ? sc_counter_read_lifetime(counter, &state->patience)
                                         : sc_counter_read(counter);
    /* After the reading, so that one which a removal had begun to clear is left out. */
    if (!sc_record_is_live(record->header) || !sc_record_is_live(entry->record.header))
        return SC_OK;
    return add_sample(state, (sc_sample){.entry_line = entry->record.line,
                                         .series_line = record->line,
                                         .name = entry->definition.name,
                                         .label_names = entry->definition.detail,
                                         .help = entry->definition.help,
                                         .label_values = record->key.text,
                                         .reading = reading});
}

/* An entry that was replaced during the walk would show its series twice, old and new. */
static void drop_removed_entries(const sc_pool *pool, survey *state)
{
    size_t kept = 0;
    for (size_t index = 0; index < state->count; index++) {
        size_t offset = (size_t)state->samples[index].entry_line * LINE;
        if (sc_record_is_live((const void *)((const char *)pool->header + offset)))
            state->samples[kept++] = state->samples[index];
    }
    state->count = kept;
}

static int by_age(const void *left, const void *right)
{
    const sc_sample *one = left, *other = right;
    if (one->entry_line != other->entry_line)
        return one->entry_line < other->entry_line ? -1 : 1;
    return (one->series_line > other->series_line) - (one->series_line < other->series_line);
}

sc_status sc_impl_pool_snapshot(sc_pool *pool, bool lifetime, sc_sample **samples, size_t *count)
{
    TRY(sc_pool_recheck(pool));
    survey state = {.lifetime = lifetime, .patience = PATIENCE_MS};
    sc_status status = sc_index_walk(pool, survey_record, NULL, &state);
    if (status != SC_OK) {
        free(state.samples);
        return status;
    }
    drop_removed_entries(pool, &state);
    if (state.count > 1)
        qsort(state.samples, state.count, sizeof *state.samples, by_age);
    *samples = state.samples;
    *count = state.count;
    return SC_OK;
}

void sc_impl_samples_free(sc_sample *samples)
{
    free(samples);
}
