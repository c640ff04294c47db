/* Writes the pools that fuzzing starts from into the current folder. */
#include <fcntl.h>

#include "pool_tools.h"

static uint64_t version;

static sc_pool *start(const char *name, int number)
{
    char path[64];
    snprintf(path, sizeof path, "%s-%d-version-%d", name, number, (int)version);
    return pool_in(open(path, O_CREAT | O_TRUNC | O_RDWR, 0600), version, 32768);
}

/* Truncates the file to the lines in use, so that no mutations are wasted on empty space, and
 * closes the pool. */
static void finish(sc_pool *pool)
{
    pool->header->file_bytes = (uint64_t)sc_pool_used_lines(pool) * CACHE_LINE;
    CHECK(ftruncate(sc_impl_pool_descriptor(pool), (off_t)pool->header->file_bytes) == 0);
    sc_pool_close(pool);
}

static void add_counter(sc_pool *pool, const sc_scheme *scheme)
{
    sc_counter *counter;
    CHECK(sc_pool_counter(pool, "hits", scheme, &counter) == SC_OK);
    sc_counter_add(counter, 100000);
    sc_counter_reset(counter);
    sc_counter_add(counter, 77777);
}

static void add_family(sc_pool *pool, int series)
{
    sc_family *family;
    sc_counter *counter;
    const char *names[] = {"route", "статус"};
    CHECK(sc_pool_family(pool, "requests", names, 2, NULL, "请求 🙂", &family) == SC_OK);
    for (char letter = 'A'; letter < 'A' + series; letter++) {
        sc_text values[] = {{&letter, 1}, sc_text_of("é")};
        CHECK(sc_family_labels(family, values, 2, &counter) == SC_OK);
        sc_counter_inc(counter);
        if (letter == 'B')
            CHECK(sc_family_remove(family, values, 2) == SC_OK);
    }
    sc_family_free(family);
}

static void add_overflowing_family(sc_pool *pool)
{
    sc_family *family = family_of_variant(pool, "limited", EXACT);
    sc_counter *counter;
    CHECK(sc_family_set_max_series(family, 1) == SC_OK);
    for (char letter = 'A'; letter < 'D'; letter++)
        CHECK(sc_family_labels(family, &(sc_text){&letter, 1}, 1, &counter) == SC_OK);
    sc_family_free(family);
}

static void add_array(sc_pool *pool, const char *name, bool with_cells)
{
    sc_family *array;
    void *cells;
    uint64_t shape[] = {10, 13};
    sc_definition wanted = {.kind = SC_ENTRY_ARRAY,
                            .arity = 2,
                            .name = sc_text_of(name),
                            .detail = {(const char *)shape, sizeof shape},
                            .cell_bytes = 130};
    CHECK(sc_scheme_morris(&wanted.scheme, 1.1, 8) == SC_OK);
    CHECK(sc_impl_entry_open(pool, &(sc_request){.definition = wanted}, &array) == SC_OK);
    if (with_cells) {
        CHECK(sc_impl_entry_cells(array, &cells) == SC_OK);
        memset(cells, 3, wanted.cell_bytes);
    }
    sc_family_free(array);
}

static void add_variant(sc_pool *pool, enum variant variant)
{
    sc_family *family = family_of_variant(pool, "hits", variant);
    CHECK(count_once(family, series_named(family, "kept")) == SC_OK);
    CHECK(count_once(family, series_named(family, "removed")) == SC_OK);
    CHECK(sc_family_remove(family, &(sc_text){"removed", 7}, 1) == SC_OK);
    sc_family_free(family);
}

static void write_kinds(void)
{
    sc_pool *pool;
    for (enum variant variant = REAL; variant < VARIANTS; variant++) {
        add_variant(pool = start("variant", variant), variant);
        finish(pool);
    }
    for (sc_combine combine = SC_COMBINE_MIN; combine <= SC_COMBINE_EACH; combine++) {
        sc_gauge *gauge;
        CHECK(sc_pool_gauge(pool = start("gauge", combine), "busy", combine, true, &gauge) ==
              SC_OK);
        CHECK(sc_gauge_set(gauge, 3) == SC_OK);
        finish(pool);
    }
    sc_histogram *histogram;
    sc_buckets buckets = sc_buckets_exponential(0.1, 1, 8);
    CHECK(sc_pool_histogram(pool = start("exponential", 0), "h", &buckets, NULL, &histogram) ==
          SC_OK);
    CHECK(sc_histogram_observe(histogram, 3) == SC_OK);
    finish(pool);

    sc_key_counter *keys;
    CHECK(sc_pool_key_counter(pool = start("keys", 0), "keys", 16, 16, &keys) == SC_OK);
    for (size_t size = 1; size <= 24; size++)
        CHECK(sc_key_counter_inc(keys, sc_key_text("a key of up to 24 bytes.", size), size) ==
              SC_OK);
    sc_key_counter_free(keys);
    finish(pool);

    sc_pool_set_redefine(pool = start("redefined", 0), true);
    add_counter(pool, NULL);
    add_variant(pool, GAUGE);
    add_variant(pool, EXACT);
    CHECK(sc_pool_describe(pool, "hits", "Later help") == SC_OK);
    finish(pool);
}

static void write_counters(void)
{
    sc_scheme schemes[7];
    sc_seed(1);
    CHECK(!sc_scheme_exact(&schemes[0], 20) && !sc_scheme_adaptive(&schemes[1], 0.01, 1024) &&
          !sc_scheme_morris(&schemes[2], 2, 8) && !sc_scheme_csuros(&schemes[3], 5, 1.5, 12) &&
          !sc_scheme_dlm_probability(&schemes[4], 50) &&
          !sc_scheme_dlm_float(&schemes[5], 6, 32, 16, true) &&
          !sc_scheme_sampled(&schemes[6], 0.1, 32));
    sc_pool *pool;
    for (int index = 0; index < 7; index++) {
        add_counter(pool = start("counter", index), &schemes[index]);
        finish(pool);
    }
    add_family(pool = start("family", 0), 3);
    finish(pool);
    add_family(pool = start("family", 1), 30);
    finish(pool);
    add_overflowing_family(pool = start("limited", 0));
    finish(pool);
    add_array(pool = start("arrays", 0), "first", true);
    add_counter(pool, NULL);
    add_array(pool, "without cells", false);
    add_array(pool, "last", true);
    finish(pool);
}

int main(void)
{
    for (version = 1; version <= POOL_VERSION; version++) {
        write_counters();
        write_kinds();
    }
    return 0;
}
