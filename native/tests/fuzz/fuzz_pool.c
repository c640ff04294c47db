/*
 * A libFuzzer target. The input is a pool's file, which is read, and then written if it passes.
 *
 * Beyond what the sanitizers see: a refused file is left as it was, readings are numbers, new
 * counters start at zero, and a file that passed the check still passes after any use.
 */
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pool/snapshot.h"
#include "repair.h"

/* It aborts, so that libFuzzer saves the input. */
#define CHECK(condition)                                                                           \
    ((condition) ? (void)0 : (fprintf(stderr, "failed: %s\n", #condition), abort()))

enum { LARGEST_WRITTEN = 1 << 20, MOST_RECORDS = 64, GUARD = 8192 };

static void check_reading(sc_reading reading)
{
    CHECK(reading.value >= 0 && reading.stddev >= 0 && reading.gap >= 0);
}

static void check_text(sc_text text)
{
    CHECK(__asan_region_is_poisoned((void *)(uintptr_t)text.bytes, text.size) == NULL);
}

static sc_status read_samples(sc_pool *pool, bool lifetime)
{
    sc_sample *samples;
    size_t count;
    TRY(sc_impl_pool_snapshot(pool, lifetime, &samples, &count));
    for (const sc_sample *sample = samples; count > 0; count--, sample++) {
        check_text(sample->name);
        check_text(sample->label_names);
        check_text(sample->help);
        check_text(sample->label_values);
        check_reading(sample->reading);
    }
    sc_impl_samples_free(samples);
    return SC_OK;
}

/* An unpickled pool is used without the whole check, so a failed one does not stop this. */
static void use_as_reader(sc_pool *pool)
{
    /* AddressSanitizer knows nothing of mapped files, so tell it where the records end. */
    uint64_t used = (uint64_t)sc_pool_frontier(pool) * LINE,
             spare = pool->identity.max_bytes - used;
    size_t guard = spare < GUARD ? spare : GUARD;
    ASAN_POISON_MEMORY_REGION((char *)pool->header + used, guard);

    bool sound = sc_impl_pool_check(pool) == SC_OK;
    CHECK(read_samples(pool, false) == SC_OK || !sound);
    CHECK(read_samples(pool, true) == SC_OK || !sound);
    sc_counter *counter;
    if (sc_pool_counter(pool, "hits", NULL, &counter) == SC_OK)
        check_reading(sc_counter_read(counter));
    for (uint32_t line = 0; line <= sc_pool_frontier(pool); line++) {
        sc_family *entry;
        void *cells;
        if (sc_impl_entry_at(pool, line, &entry) != SC_OK)
            continue;
        if (sc_impl_entry_cells(entry, &cells) == SC_OK)
            check_text((sc_text){cells, entry->definition.cell_bytes});
        CHECK(sc_impl_entry_remove(entry) == SC_POOL_READONLY);
        sc_family_free(entry);
    }
    ASAN_UNPOISON_MEMORY_REGION((char *)pool->header + used, guard);
}

/* Writing */

static void count_in(sc_counter *counter)
{
    sc_reading before = sc_counter_read(counter);
    for (int event = 0; event < 4; event++)
        sc_counter_inc(counter);
    sc_counter_add(counter, 1000);
    sc_counter_merge(counter, &before, NULL);
    check_reading(sc_counter_reset(counter));
    sc_counter_inc(counter);
}

static bool fitted(sc_status status)
{
    CHECK(status == SC_OK || status == SC_POOL_FULL);
    return status == SC_OK;
}

static void fill(sc_family *entry, bool is_new)
{
    if (entry->definition.kind == SC_ENTRY_ARRAY) {
        void *start;
        if (!fitted(sc_impl_entry_cells(entry, &start)))
            return;
        unsigned char *cells = start;
        size_t size = entry->definition.cell_bytes;
        CHECK(!is_new || size == 0 || (cells[0] == 0 && !memcmp(cells, cells + 1, size - 1)));
        memset(cells, 0xa5, size);
        return;
    }
    sc_text values[SC_MAX_LABELS];
    sc_counter *counter;
    for (size_t index = 0; index < entry->definition.arity; index++)
        values[index] = sc_text_of("new");
    if (fitted(sc_family_labels(entry, values, entry->definition.arity, &counter))) {
        CHECK(!is_new || sc_counter_read(counter).value == 0);
        count_in(counter);
    }
}

static void use_entry(sc_pool *pool, uint32_t line)
{
    sc_family *old, *again;
    CHECK(sc_impl_entry_at(pool, line, &old) == SC_OK);
    fill(old, false);
    sc_status status = sc_impl_entry_remove(old);
    CHECK(status == SC_OK || status == SC_POOL_NOT_FOUND);
    fill(old, false);
    if (fitted(sc_impl_entry_open(pool, &old->definition, &again))) {
        fill(again, true);
        sc_family_free(again);
    }
    sc_family_free(old);
}

static void use_series(sc_pool *pool, const pool_record *record)
{
    sc_family *entry;
    sc_counter *counter;
    CHECK(sc_impl_entry_at(pool, record->key.parent, &entry) == SC_OK);
    CHECK(sc_impl_series_at(entry, record->line, &counter) == SC_OK);
    count_in(counter);
    sc_impl_series_remove(entry, record->key.text);
    count_in(counter);
    fitted(sc_impl_series_open(entry, record->key.text, &counter));
    sc_family_free(entry);
}

typedef struct listing {
    pool_record records[MOST_RECORDS];
    size_t count;
} listing;

static sc_status list_record(sc_pool *pool, const pool_record *record, void *context)
{
    (void)pool;
    listing *list = context;
    if (list->count < MOST_RECORDS)
        list->records[list->count++] = *record;
    return SC_OK;
}

static void use_as_writer(sc_pool *pool)
{
    listing list = {.count = 0};
    CHECK(sc_index_walk(pool, list_record, NULL, &list) == SC_OK);
    for (const pool_record *record = list.records; record < list.records + list.count; record++)
        if (record->key.parent == 0)
            use_entry(pool, record->line);
        else
            use_series(pool, record);

    sc_counter *counter;
    sc_family *array;
    uint64_t shape = 100;
    sc_definition wanted = {.kind = SC_ENTRY_ARRAY,
                            .arity = 1,
                            .name = sc_text_of("an array that no seed has"),
                            .detail = {(const char *)&shape, sizeof shape},
                            .cell_bytes = shape};
    if (sc_impl_entry_open(pool, &wanted, &array) == SC_OK) {
        fill(array, true);
        sc_family_free(array);
    }
    if (sc_pool_counter(pool, "a counter that no seed has", NULL, &counter) == SC_OK)
        count_in(counter);
    CHECK(sc_impl_pool_check(pool) == SC_OK);
}

/* The target */

static void check_unchanged(int file, const char *bytes, size_t size)
{
    char *now = malloc(size + 1);
    CHECK(pread(file, now, size + 1, 0) == (ssize_t)size && memcmp(now, bytes, size) == 0);
    free(now);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *bytes = memcpy(malloc(size + 1), data, size);
    /* An unused byte of the header turns the repairs off. */
    size_t unused = offsetof(struct pool_header, reserved);
    if (size > unused && bytes[unused] % 2 == 0)
        repair_pool(bytes, size);
    int file = memfd_create("fuzzed", 0);
    CHECK(write(file, bytes, size) == (ssize_t)size);
    sc_seed(1);

    sc_pool *pool = NULL;
    if (sc_impl_pool_map_descriptor(dup(file), true, &pool) == SC_OK) {
        use_as_reader(pool);
        sc_pool_close(pool);
        pool = NULL;
    }
    if (sc_impl_pool_map_descriptor(dup(file), false, &pool) != SC_OK ||
        sc_impl_pool_check(pool) != SC_OK)
        check_unchanged(file, bytes, size);
    else if (pool->identity.max_bytes <= LARGEST_WRITTEN)
        use_as_writer(pool);
    sc_pool_close(pool);
    close(file);
    free(bytes);
    return 0;
}
