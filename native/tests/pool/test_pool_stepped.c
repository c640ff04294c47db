/*
 * A writer that is killed at any instruction. It is run one instruction at a time, and whenever the
 * pool's bytes change, they are copied. Each copy is what a kill at that point would leave, and it
 * is opened and used as the surviving processes would use it.
 */
#include "base/words.h"
#include "pool_tools.h"
#include "stepping.h"

enum { POOL_BYTES = 65536, OLD_KEYS = 10, KEYS = 14 };

/* Label values whose hashes have the same low bits, so that adding them must add nodes to the
 * index. */
static char keys[KEYS][16];

static void choose_keys(const sc_family *family)
{
    uint64_t domain = family->record.line + (is_version_1_entry(family) ? 0 : SERIES_DOMAIN);
    for (unsigned number = 0, found = 0; found < KEYS; number++) {
        size_t size = (size_t)snprintf(keys[found], sizeof keys[found], "%u\xff", number);
        uint64_t hash = sc_index_hash(&(pool_index){.pool = family->pool, .domain = domain},
                                      (sc_text){keys[found], size});
        keys[found][size - 1] = '\0';
        found += hash % (1 << VERSION_1_ROOT_BITS) == 0;
    }
}

static void count_in(sc_family *family, int key)
{
    CHECK(count_once(family, series_named(family, keys[key])) == SC_OK);
}

/* The writer's work. It grows the file, creates series, entries and an array's cells, removes and
 * revives them, and redefines a name. `finished` tells the parent how many keys have been
 * counted. */
static void write_everything(sc_family *kept, int *finished)
{
    sc_pool *pool = kept->pool;
    for (int key = OLD_KEYS; key < KEYS; key++) {
        count_in(kept, key);
        STORE(finished, key + 1);
    }
    *cells_in(pool, 0) = 1;
    sc_family *fleeting = family_of_variant(pool, "fleeting", EXACT);
    sc_counter *old = series_named(fleeting, keys[0]);
    sc_counter_inc(old);
    CHECK(sc_pool_remove(pool, "fleeting") == SC_OK);
    sc_counter_inc(old);
    count_in(family_of_variant(pool, "fleeting", EXACT), 0);
    CHECK(sc_family_clear(fleeting) == SC_OK);

    count_in(family_of_variant(pool, "changing", HISTOGRAM), 0);
    count_in(family_of_variant(pool, "changing", SHARES), 0);
    CHECK(sc_pool_describe(pool, "changing", "Other help") == SC_OK);
    CHECK(sc_pool_remove(pool, "changing") == SC_OK);
}

/* Checks that the name can be counted in, whatever the writer was doing to it. The writer can have
 * left a count of at most one. */
static void use_again(sc_pool *pool, const char *name, enum variant variant)
{
    sc_family *family = family_of_variant(pool, name, variant);
    double before = total_of(pool, name);
    count_in(family, 0);
    CHECK(before <= 1 && total_of(pool, name) == before + 1);
    sc_family_free(family);
}

/* Opens a copy of the pool's bytes, and checks that it works and that no finished count is lost. */
static void survive(const char *bytes, size_t size, int finished)
{
    sc_pool *pool;
    int file = memfd_create("copy", 0);
    CHECK(write(file, bytes, size) == (ssize_t)size);
    CHECK(sc_impl_pool_map_descriptor(file, false, &pool) == SC_OK);
    CHECK(sc_impl_pool_check(pool) == SC_OK);
    sc_pool_set_redefine(pool, true);

    sc_family *kept = family_of_variant(pool, "kept", EXACT);
    for (int key = 0; key < KEYS; key++) {
        uint64_t count = sc_counter_read(series_named(kept, keys[key])).count;
        CHECK(count >= (key < finished) && count <= (key <= finished));
    }
    use_again(pool, "fleeting", EXACT);
    use_again(pool, "changing", SHARES);
    use_again(pool, "changing", HISTOGRAM);
    CHECK(*cells_in(pool, 0) <= 1);
    CHECK(sc_impl_pool_check(pool) == SC_OK && series_in(pool) == KEYS + 2);
    sc_family_free(kept);
    sc_pool_close(pool);
}

static void survive_each_state(uint64_t version)
{
    sc_pool *pool = pool_in(memfd_create("pool", 0), version, POOL_BYTES);
    sc_pool_set_redefine(pool, true);
    sc_family *kept = family_of_variant(pool, "kept", EXACT);
    choose_keys(kept);
    for (int key = 0; key < OLD_KEYS; key++)
        count_in(kept, key);
    int *finished =
        mmap(NULL, sizeof *finished, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(finished != MAP_FAILED);
    *finished = OLD_KEYS;

    pid_t writer = fork_traced();
    if (writer == 0) {
        write_everything(kept, finished);
        _exit(0);
    }
    static char before[POOL_BYTES], now[POOL_BYTES];
    int file = sc_impl_pool_descriptor(pool);
    unsigned states = 0;
    for (ssize_t size_before = 0; resume(writer, true);) {
        ssize_t size = pread(file, now, sizeof now, 0);
        if (size != size_before || memcmp(before, now, (size_t)size) != 0) {
            survive(now, (size_t)size, LOAD(finished));
            memcpy(before, now, (size_t)(size_before = size));
            states++;
        }
    }
    fprintf(stderr, "  survived %u states\n", states);
    CHECK(states > 100 && *finished == KEYS);
}

int main(void)
{
    skip_unless_steppable();
    RUN(survive_each_state(1));
    RUN(survive_each_state(2));
    return 0;
}
