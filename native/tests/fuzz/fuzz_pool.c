/*
 * A libFuzzer target whose input is a pool file. The pool is read and then, if it passes the check
 * for damage, written to.
 *
 * Besides what the sanitizers catch, the target checks that a refused file is left unchanged, that
 * readings are numbers, that a page of text is UTF-8, that new series start at zero, and that a
 * file which passed the check still passes it after being used.
 */
#include <math.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pages.h"
#include "pool/census.h"
#include "pool/check.h"
#include "pool/compact.h"
#include "pool/define.h"
#include "pool/index_cache.h"
#include "pool/key_counters.h"
#include "pool/limit.h"
#include "pool/name.h"
#include "pool/series.h"
#include "pool/snapshot.h"
#include "pool/text.h"
#include "pool/usage.h"
#include "pool/version_1/entry.h"
#include "repair.h"

/* Unlike the other tests' CHECK, this aborts, so that libFuzzer saves the input. */
#define CHECK(condition)                                                                           \
    ((condition) ? (void)0 : (fprintf(stderr, "failed: %s\n", #condition), abort()))

enum { LARGEST_WRITTEN = 1 << 20, MOST_ENTRIES = 16, GUARD = 8192 };

static void check_reading(sc_reading reading)
{
    CHECK(reading.value >= 0 && reading.stddev >= 0 && reading.gap >= 0);
}

static void check_text(sc_text text)
{
    CHECK(__asan_region_is_poisoned((void *)(uintptr_t)text.bytes, text.size) == NULL);
}

static void check_histogram(const sc_histogram_reading *reading)
{
    sc_quantile median;
    check_text((sc_text){(const char *)reading->bounds, reading->size * sizeof(double)});
    CHECK(sc_histogram_quantile(reading, 0.5, &median) == SC_OK);
    CHECK(reading->count == 0 || median.low <= median.high);
}

static void check_pages(const sc_snapshot *snapshot)
{
    struct page_buffer page = exact_buffer();
    CHECK(write_snapshot(snapshot, false, &page));
    CHECK(sc_text_is_valid((sc_text){page.start, (size_t)(page.end - page.start)}, SIZE_MAX));
    CHECK(write_snapshot(snapshot, true, &page));
    free(page.start);
}

static sc_status read_samples(sc_pool *pool, bool lifetime)
{
    sc_snapshot *snapshot;
    sc_sample sample;
    TRY(sc_pool_snapshot(pool, lifetime, &snapshot));
    for (size_t at = 0; sc_snapshot_sample(snapshot, at, &sample); at++) {
        check_text(sample.name);
        check_text(sample.help);
        for (size_t label = 0; label < sample.label_count; label++) {
            check_text(sample.labels[label].name);
            check_text(sample.labels[label].value);
        }
        if (sample.counter != NULL)
            check_reading(*sample.counter);
        if (sample.histogram != NULL)
            check_histogram(sample.histogram);
    }
    check_pages(snapshot);
    sc_snapshot_free(snapshot);
    return SC_OK;
}

/* Sets `series` to the number that exist, in all definitions. */
static sc_status measure_usage(sc_pool *pool, uint64_t *series)
{
    sc_usage_part *parts;
    size_t count;
    *series = 0;
    TRY(sc_impl_pool_usage(pool, true, &parts, &count));
    for (size_t at = 0; at < count; at++) {
        check_text(parts[at].name);
        check_text(parts[at].widest_label);
        CHECK(parts[at].removed_bytes <= parts[at].bytes);
        *series += parts[at].series;
    }
    sc_impl_usage_free(parts);
    return SC_OK;
}

/* A valid pool can always be compacted, and keeps its series. A damaged one never can. */
static void compact(sc_pool *pool, bool valid)
{
    uint64_t before, after;
    CHECK(measure_usage(pool, &before) == SC_OK || !valid);
    sc_pool *copy;
    CHECK(sc_impl_pool_map_successor(memfd_create("copy", 0), LARGEST_WRITTEN, pool, &copy) ==
          SC_OK);
    CHECK((sc_impl_pool_copy_live(pool, copy) == SC_OK) == valid);
    CHECK(!valid || (measure_usage(copy, &after) == SC_OK && after == before));
    sc_pool_close(copy);
}

/* Reads the pool even if it fails the check for damage, because Python uses an unpickled pool
 * without that check. */
static void use_as_reader(sc_pool *pool)
{
    /* AddressSanitizer knows nothing of mapped files, so tell it where the records end. */
    uint64_t used = (uint64_t)sc_pool_used_lines(pool) * CACHE_LINE,
             spare = pool->identity.max_bytes - used;
    size_t guard = spare < GUARD ? spare : GUARD;
    ASAN_POISON_MEMORY_REGION((char *)pool->header + used, guard);

    bool valid = sc_impl_pool_check(pool) == SC_OK;
    CHECK(read_samples(pool, false) == SC_OK || !valid);
    CHECK(read_samples(pool, true) == SC_OK || !valid);
    compact(pool, valid);
    sc_overflowing_family overflowing;
    size_t count;
    if (sc_impl_pool_overflowing(pool, &overflowing, 1, &count) == SC_OK && count > 0)
        check_text(overflowing.name);
    sc_counter *counter;
    if (sc_pool_counter(pool, "hits", NULL, &counter) == SC_OK)
        check_reading(sc_counter_read(counter));
    for (uint32_t line = 0; line <= sc_pool_used_lines(pool); line++) {
        sc_family *entry;
        void *cells;
        if (sc_impl_entry_at(pool, line, &entry) != SC_OK)
            continue;
        if (sc_impl_entry_cells(entry, &cells) == SC_OK)
            check_text((sc_text){cells, entry->definition.cell_bytes});
        CHECK(sc_family_clear(entry) == SC_POOL_READONLY);
        pool_index series = sc_series_index(entry);
        if (!is_version_1_entry(entry))
            sc_index_cache_start(&series);
        sc_family_free(entry);
    }
    CHECK(read_samples(pool, false) == SC_OK || !valid); /* now from the caches */
    ASAN_UNPOISON_MEMORY_REGION((char *)pool->header + used, guard);
}

/* Writing */

/* Returns whether the call succeeded. A full pool is the only failure that is allowed. */
static bool fitted(sc_status status)
{
    CHECK(status == SC_OK || status == SC_POOL_FULL);
    return status == SC_OK;
}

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

static void write_to(const sc_family *entry, void *series)
{
    double value;
    if (entry->definition.kind == SC_ENTRY_GAUGE) {
        fitted(sc_gauge_set(series, 2));
        fitted(sc_gauge_add(series, -1));
        CHECK(sc_gauge_read(series, &value) == SC_OK);
    } else if (entry->definition.kind == SC_ENTRY_HISTOGRAM) {
        const double values[] = {-INFINITY, -1, 0, 1e-310, 0.5, 3, 1e300, INFINITY};
        for (size_t at = 0; at < sizeof values / sizeof *values; at++)
            CHECK(sc_histogram_observe(series, values[at]) == SC_OK);
        CHECK(sc_histogram_observe_many(series, values, sizeof values / sizeof *values) == SC_OK);
    } else {
        count_in(series);
    }
}

/* Counts more keys than a bucket holds, of each type and length, in whatever the table has. */
static void count_keys(sc_family *entry, bool is_new)
{
    static const char bytes[] = "a key that is longer than the key_bytes of any seed";
    sc_key_counter *counter;
    sc_key_reading *reading;
    if (sc_impl_entry_key_counter(entry, &counter) != SC_OK)
        return;
    CHECK(!is_new || sc_key_counter_total(counter) == 0);
    for (int round = 0; round < 2; round++) {
        for (size_t size = 0; size < sizeof bytes; size++) {
            sc_key key = {bytes, size, (sc_key_type)(size % 4)};
            sc_key_counter_inc(counter, key, UINT64_C(1) << size);
            sc_key_counter_inc_many(counter, &key, 1);
            sc_key_count count = sc_key_counter_get(counter, key);
            CHECK(count.low <= count.estimate && count.estimate <= count.high);
        }
        CHECK(sc_key_counter_read(counter, 20, &reading) == SC_OK && reading->size <= 20);
        sc_key_reading_free(reading);
        sc_key_counter_reset(counter);
    }
    sc_key_counter_free(counter);
}

static void fill(sc_family *entry, bool is_new)
{
    if (entry->definition.kind == SC_ENTRY_KEYS) {
        count_keys(entry, is_new);
        return;
    }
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
    void *series;
    for (size_t index = 0; index < entry->definition.arity; index++)
        values[index] = sc_text_of("new");
    if (fitted(sc_impl_series_of(entry, values, entry->definition.arity, &series))) {
        CHECK(!is_new || entry->kind != &sc_counter_kind || sc_counter_read(series).value == 0);
        write_to(entry, series);
    }
}

static sc_status use_series(const pool_entry *entry, const pool_record *record, void *family)
{
    void *series;
    CHECK(sc_impl_series_at(family, record->line, &series) == SC_OK);
    write_to(entry, series);
    sc_impl_series_remove(family, record->key);
    write_to(entry, series);
    fitted(sc_impl_series_open(family, record->key, &series));
    return SC_OK;
}

/* Asks for new series under the limit that the file holds, and then under one of our own. */
static void overflow(sc_family *entry)
{
    sc_impl_family_protect_others(entry, 0);
    for (char letter = 'a'; entry->kind != NULL && letter < 'e'; letter++) {
        char list[2 * SC_MAX_LABELS];
        sc_text values = {list, 2 * entry->definition.arity};
        for (size_t at = 0; at < values.size; at++)
            list[at] = at % 2 == 0 ? letter : (char)SC_TEXT_END;
        if (letter == 'c')
            CHECK(sc_family_set_max_series(entry, 1) == SC_OK);
        void *series;
        sc_overflow outcome;
        if (fitted(sc_impl_series_admit(entry, values, &series, &outcome)))
            write_to(entry, series);
        sc_impl_series_foresee(entry, values);
    }
}

static void use_entry(sc_pool *pool, uint32_t line)
{
    sc_family *old, *again;
    CHECK(sc_impl_entry_at(pool, line, &old) == SC_OK);
    CHECK(sc_series_visit(old, NULL, use_series, old) == SC_OK);
    overflow(old);
    fill(old, false);
    CHECK(unless_not_found(sc_impl_name_remove(pool, old->definition.name)) == SC_OK);
    fill(old, false);
    if (fitted(sc_impl_entry_open(pool, &(sc_request){.definition = old->definition}, &again))) {
        fill(again, true);
        sc_family_free(again);
    }
    sc_request other = {
        {.kind = SC_ENTRY_COUNTER, .name = old->definition.name, .help = sc_text_of("New help")},
        .any_scheme = true,
        .redefine = true};
    if (fitted(sc_impl_entry_open(pool, &other, &again))) {
        fill(again, false);
        sc_family_free(again);
    }
    sc_family_free(old);
}

typedef struct entry_lines {
    uint32_t lines[MOST_ENTRIES];
    size_t count;
} entry_lines;

static void list_entries(pool_index index, entry_lines *found)
{
    listing list;
    CHECK(sc_listing_of(index, NULL, &list) == SC_OK);
    for (size_t at = 0; at < list.count && found->count < MOST_ENTRIES; at++) {
        pool_record record;
        CHECK(sc_listing_record(&list, at, &record) == SC_OK);
        if (record.domain == NAME_DOMAIN)
            list_entries(definitions_index(index.pool, sc_record_tail(index.pool, &record, 0)),
                         found);
        else if (record.domain == index.domain)
            found->lines[found->count++] = record.line;
    }
    sc_listing_free(&list);
}

static void use_as_writer(sc_pool *pool)
{
    entry_lines found = {.count = 0};
    list_entries(version_1_index(pool, VERSION_1_ENTRY_DOMAIN), &found);
    list_entries(names_index(pool), &found);
    for (size_t at = 0; at < found.count; at++)
        use_entry(pool, found.lines[at]);

    sc_counter *counter;
    sc_family *array;
    uint64_t shape = 100;
    sc_definition wanted = {.kind = SC_ENTRY_ARRAY,
                            .arity = 1,
                            .name = sc_text_of("an array that no seed has"),
                            .detail = {(const char *)&shape, sizeof shape},
                            .cell_bytes = shape};
    if (sc_impl_entry_open(pool, &(sc_request){wanted, .any_scheme = true}, &array) == SC_OK) {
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
    /* The fuzzer can turn the repairs off with an unused byte of the header, and so test the
     * checksums too. */
    size_t unused = offsetof(struct pool_header, unused);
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
