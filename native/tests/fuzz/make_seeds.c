/* Writes the pools that fuzzing starts from into the current folder, the same on every run. */
#include <fcntl.h>
#include <unistd.h>

#include "check.h"
#include "pool/entry.h"
#include "repair.h"

static sc_pool *start(const char *path)
{
    union {
        char bytes[4096];
        struct pool_header header;
    } empty = {{0}};
    empty.header.identity = (struct pool_identity){.version = POOL_VERSION, .max_bytes = 16384};
    memcpy(empty.bytes, POOL_MAGIC, sizeof empty.header.identity.magic);
    empty.header.frontier = FIRST_LINE;
    empty.header.file_bytes = sizeof empty;
    repair_pool(empty.bytes, sizeof empty);

    sc_pool *pool;
    int file = open(path, O_CREAT | O_TRUNC | O_RDWR, 0600);
    CHECK(write(file, &empty, sizeof empty) == sizeof empty);
    CHECK(sc_impl_pool_map_descriptor(file, false, &pool) == SC_OK);
    return pool;
}

/* Cut to the lines in use, so that mutations are not spent on empty space. */
static void finish(sc_pool *pool)
{
    pool->header->file_bytes = (uint64_t)sc_pool_frontier(pool) * LINE;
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
    CHECK(sc_impl_entry_open(pool, &wanted, &array) == SC_OK);
    if (with_cells) {
        CHECK(sc_impl_entry_cells(array, &cells) == SC_OK);
        memset(cells, 3, wanted.cell_bytes);
    }
    sc_family_free(array);
}

int main(void)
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
        char path[32];
        snprintf(path, sizeof path, "counter-%d", index);
        add_counter(pool = start(path), &schemes[index]);
        finish(pool);
    }
    add_family(pool = start("family"), 3);
    finish(pool);
    add_family(pool = start("nodes"), 30);
    finish(pool);
    add_array(pool = start("arrays"), "first", true);
    add_counter(pool, NULL);
    add_array(pool, "without cells", false);
    add_array(pool, "last", true);
    finish(pool);
    return 0;
}
