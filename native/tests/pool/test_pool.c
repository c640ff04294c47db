/* Pools from C: the interface, a million series, racing threads, and killed processes. */
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/words.h"
#include "forking.h"
#include "pool/text.h"
#include "pool/version_1/entry.h"
#include "pool_tools.h"

enum { WORKERS = 4 };

static uint64_t version;

static sc_pool *new_pool(void)
{
    return pool_of_version(version);
}

static sc_family *family_in(sc_pool *pool)
{
    return family_of_variant(pool, "events", EXACT);
}

static sc_status open_series(sc_family *family, unsigned key, sc_counter **counter)
{
    char digits[16];
    sc_text value = {digits, (size_t)snprintf(digits, sizeof digits, "%u", key)};
    return sc_family_labels(family, &value, 1, counter);
}

static sc_counter *series(sc_family *family, unsigned key)
{
    sc_counter *counter;
    CHECK(open_series(family, key, &counter) == SC_OK);
    return counter;
}

static uint64_t count_of(sc_family *family, unsigned key)
{
    return sc_counter_read(series(family, key)).count;
}

static void two_handles_on_a_name_share_its_counters(void)
{
    char name[64];
    snprintf(name, sizeof name, "test-%llx", (unsigned long long)sc_impl_entropy());
    sc_pool_options reading = sc_pool_defaults();
    reading.readonly = true;
    sc_pool *writer, *reader;
    CHECK(sc_pool_open(name, &reading, &reader) == SC_SYSTEM_ERROR && errno == ENOENT);
    CHECK(sc_pool_open(name, NULL, &writer) == SC_OK);
    CHECK(sc_pool_open(name, &reading, &reader) == SC_OK);
    CHECK(sc_pool_unlink(name) == SC_OK);
    CHECK(sc_pool_unlink(name) == SC_SYSTEM_ERROR && errno == ENOENT);

    sc_counter *written, *read;
    CHECK(sc_pool_counter(reader, "hits", NULL, &read) == SC_POOL_READONLY);
    CHECK(sc_pool_counter(writer, "hits", NULL, &written) == SC_OK);
    sc_counter_add(written, 42);
    CHECK(sc_pool_counter(reader, "hits", NULL, &read) == SC_OK);
    CHECK(sc_counter_read(read).count == 42);
    sc_pool_close(writer);
    sc_pool_close(reader);
}

static void bad_arguments_get_their_status(void)
{
    sc_pool *pool = new_pool(), *none;
    sc_family *family = family_in(pool), *other;
    sc_counter *counter;
    sc_scheme made_up = {.kind = SC_MORRIS};
    CHECK(sc_pool_open("../escape", NULL, &none) == SC_BAD_POOL_NAME);
    CHECK(sc_pool_open("small", &(sc_pool_options){.max_bytes = 1}, &none) == SC_BAD_MAX_BYTES);
    CHECK(sc_pool_counter(pool, "events", NULL, &counter) == SC_POOL_MISMATCH);
    CHECK(sc_pool_counter(pool, "hits", &made_up, &counter) == SC_BAD_SCHEME);
    CHECK(sc_pool_family(pool, "twice", (const char *[]){"a", "a"}, 2, NULL, NULL, &other) ==
          SC_BAD_LABEL_NAMES);
    CHECK(sc_family_labels(family, NULL, 0, &counter) == SC_BAD_LABEL_NAMES);
    CHECK(sc_family_remove(family, &(sc_text){"absent", 6}, 1) == SC_POOL_NOT_FOUND);
    const char *malformed[] = {"\xff",    "\x80", "\xc0\x80", "\xe0\x80\x80", "\xf4\x90\x80\x80",
                               "\xe2\x82"};
    for (size_t index = 0; index < sizeof malformed / sizeof *malformed; index++) {
        sc_text value = sc_text_of(malformed[index]);
        CHECK(sc_family_labels(family, &value, 1, &counter) == SC_BAD_TEXT);
        CHECK(sc_pool_counter(pool, malformed[index], NULL, &counter) == SC_BAD_TEXT);
    }
    CHECK(series_in(pool) == 0);
    sc_family_free(family);
    sc_pool_close(pool);
}

static void a_snapshot_has_every_kind_with_its_labels_and_help(void)
{
    sc_pool *pool = new_pool();
    sc_gauge *gauge;
    sc_histogram *histogram;
    sc_counter *counter;
    sc_family *family = family_of_variant(pool, "seconds", HISTOGRAM);
    sc_text value = sc_text_of("/cart");
    CHECK(sc_family_labels(family, &value, 1, &counter) == SC_POOL_MISMATCH);
    CHECK(sc_family_gauge(family, &value, 1, &gauge) == SC_POOL_MISMATCH);
    CHECK(sc_family_histogram(family, &value, 1, &histogram) == SC_OK);
    CHECK(sc_histogram_observe(histogram, 1.5) == SC_OK);
    CHECK(sc_pool_gauge(pool, "busy", SC_COMBINE_EACH, false, &gauge) == SC_OK);
    CHECK(sc_gauge_set(gauge, 2.5) == SC_OK && sc_pool_describe(pool, "busy", "Now") == SC_OK);
    CHECK(sc_pool_describe(pool, "absent", "Now") == SC_POOL_NOT_FOUND);

    sc_snapshot *snapshot;
    sc_sample sample;
    CHECK(sc_pool_snapshot(pool, true, &snapshot) == SC_OK && sc_snapshot_size(snapshot) == 2);
    CHECK(sc_snapshot_sample(snapshot, 0, &sample) && !sample.counter && !sample.gauge);
    CHECK(sample.histogram->counts[1] == 1 && sample.histogram->sum == 1.5);
    CHECK(sample.label_count == 1 && same_text(sample.labels[0].value, value));
    CHECK(sc_snapshot_sample(snapshot, 1, &sample) && *sample.gauge == 2.5);
    CHECK(same_text(sample.help, sc_text_of("Now")) && sample.label_count == 1);
    CHECK(same_text(sample.labels[0].name, sc_text_of("pid")));
    CHECK(!sc_snapshot_sample(snapshot, 2, &sample));
    sc_snapshot_free(snapshot);

    CHECK(sc_pool_histogram(pool, "busy", NULL, NULL, &histogram) == SC_POOL_MISMATCH);
    sc_pool_set_redefine(pool, true);
    CHECK(sc_pool_histogram(pool, "busy", NULL, NULL, &histogram) == SC_OK);
    CHECK(total_of(pool, "busy") == 0 && sc_family_clear(family) == SC_OK && series_in(pool) == 1);
    CHECK(sc_pool_gauge(pool, "busy", SC_COMBINE_EACH, false, &gauge) == SC_OK);
    CHECK(total_of(pool, "busy") == 2.5);
    sc_family_free(family);
    sc_pool_close(pool);
}

static void a_million_series_fit_at_256_bytes_each(void)
{
    const unsigned total = SLOWED ? 30000 : 1000000;
    sc_pool *pool = pool_of_version(POOL_VERSION);
    sc_family *family = family_in(pool);
    for (unsigned key = 0; key < total; key++)
        sc_counter_add(series(family, key), key);
    for (unsigned key = 0; key < total; key += 7)
        CHECK(count_of(family, key) == key);
    CHECK(sc_impl_pool_check(pool) == SC_OK && series_in(pool) == total);

    struct stat file;
    CHECK(fstat(sc_impl_pool_descriptor(pool), &file) == 0 && file.st_size <= 256 * (off_t)total);
    fprintf(stderr, "  %.1f bytes a series\n", (double)file.st_size / total);
    sc_family_free(family);
    sc_pool_close(pool);
}

/* Races */

enum { RACED_KEYS = SLOWED ? 3000 : 50000, RACED_ARRAYS = 300 };

static void run_threads(void *(*work)(void *), sc_pool *pool)
{
    pthread_t threads[WORKERS];
    for (int index = 0; index < WORKERS; index++)
        CHECK(pthread_create(&threads[index], NULL, work, pool) == 0);
    for (int index = 0; index < WORKERS; index++)
        pthread_join(threads[index], NULL);
}

/* Every thread creates the same series and arrays in the same order. One that falls behind only has
 * to find them, which is faster, so it catches up and the threads keep racing. */
static void *create_everything(void *pool)
{
    sc_family *family = family_in(pool);
    for (unsigned key = 0; key < RACED_KEYS; key++) {
        sc_counter_inc(series(family, key));
        if (key < RACED_ARRAYS)
            SC_IMPL_FETCH_ADD(cells_in(pool, key), 1);
    }
    sc_family_free(family);
    return NULL;
}

static void threads_that_create_the_same_things_get_one_of_each(void)
{
    sc_pool *pool = new_pool();
    run_threads(create_everything, pool);
    sc_family *family = family_in(pool);
    CHECK(sc_impl_pool_check(pool) == SC_OK && series_in(pool) == RACED_KEYS);
    for (unsigned key = 0; key < RACED_KEYS; key++)
        CHECK(count_of(family, key) == WORKERS);
    for (unsigned key = 0; key < RACED_ARRAYS; key++)
        CHECK(*cells_in(pool, key) == WORKERS);
    sc_family_free(family);
    sc_pool_close(pool);
}

static void *remove_and_create(void *pool)
{
    enum { KEYS = 8 };
    for (unsigned round = 0; round < (SLOWED ? 200 : 3000); round++) {
        sc_family *family = family_in(pool);
        for (unsigned key = 0; key < KEYS; key++)
            sc_counter_inc(series(family, key));
        sc_status status = sc_family_remove(family, &(sc_text){"0", 1}, 1);
        CHECK(status == SC_OK || status == SC_POOL_NOT_FOUND);
        CHECK(series_in(pool) <= KEYS);
        if (round % 16 == 0)
            sc_pool_remove(pool, "events");
        sc_family_free(family);
    }
    return NULL;
}

static void removal_that_races_with_creation_doubles_no_series(void)
{
    sc_pool *pool = new_pool();
    run_threads(remove_and_create, pool);
    CHECK(sc_impl_pool_check(pool) == SC_OK);
    sc_pool_close(pool);
}

enum { REPLACED_NAMES = 64 };

static bool replacing;

/* Removes each name and creates it again. The scheme alternates, so that the name gets a different
 * entry, instead of reviving the one that was just removed. */
static void *replace_counters(void *pool)
{
    for (unsigned round = 0; round < REPLACED_NAMES * (SLOWED ? 50 : 500); round++) {
        char name[16];
        sc_scheme scheme;
        sc_counter *counter;
        snprintf(name, sizeof name, "%u", round % REPLACED_NAMES);
        sc_pool_remove(pool, name);
        sc_scheme_exact(&scheme, 32 + round / REPLACED_NAMES % 2);
        CHECK(sc_pool_counter(pool, name, &scheme, &counter) == SC_OK);
    }
    STORE(&replacing, false);
    return NULL;
}

static void a_snapshot_never_shows_a_name_and_its_replacement(void)
{
    sc_pool *pool = new_pool();
    pthread_t thread;
    replacing = true;
    CHECK(pthread_create(&thread, NULL, replace_counters, pool) == 0);
    while (LOAD(&replacing)) {
        sc_snapshot *snapshot;
        CHECK(sc_pool_snapshot(pool, false, &snapshot) == SC_OK);
        for (size_t later = 0; later < snapshot->group_count; later++)
            for (size_t earlier = 0; earlier < later; earlier++)
                CHECK(!same_text(snapshot->groups[earlier].definition.name,
                                 snapshot->groups[later].definition.name));
        sc_snapshot_free(snapshot);
    }
    pthread_join(thread, NULL);
    sc_pool_close(pool);
}

/* Creates the same series as its caller. A `fill` runs after the caller has found the slot empty
 * and before its compare-and-swap, so the caller always loses the race. */
static void fill_after_a_rival(const pool_record *record, void *tail, const void *context)
{
    (void)record, (void)tail;
    sc_counter_inc(series(*(sc_family *const *)context, 1));
}

static void the_loser_of_a_race_to_publish_takes_the_winners_series(void)
{
    sc_pool *pool = new_pool();
    sc_family *family = family_in(pool);
    pool_index index = is_version_1_entry(family) ? version_1_index(pool, family->record.line)
                                                  : index_at(pool, &family->state->series,
                                                             SERIES_DOMAIN + family->record.line);
    record_maker maker = {.fill = fill_after_a_rival, .context = &family};
    pool_record found;
    CHECK(sc_index_find(&index, sc_text_of("1\xff"), &maker, &found) == SC_OK);
    CHECK(found.line == sc_impl_series_line(family, series(family, 1)) && count_of(family, 1) == 1);
    sc_family_free(family);
    sc_pool_close(pool);
}

/* Marks a family as removed without clearing it, which leaves a live series inside. A slow process
 * leaves the same if it creates a series just after the family's removal. */
static void a_family_comes_back_empty_though_a_series_outlived_its_removal(void)
{
    sc_pool *pool = new_pool();
    sc_family *old = family_in(pool);
    sc_counter_inc(series(old, 1));
    struct clearing never_run;
    CHECK(sc_record_state_remove(&old->record.header->record_state, NULL, &never_run));
    sc_family *again = family_in(pool);
    CHECK(again->record.line == old->record.line && series_in(pool) == 0);
    CHECK(count_of(again, 1) == 0);
    sc_family_free(old);
    sc_family_free(again);
    sc_pool_close(pool);
}

static void *remove_often(void *pool)
{
    for (int round = 0; round < (SLOWED ? 300 : 20000); round++)
        sc_pool_remove(pool, "hits");
    STORE(&replacing, false);
    return NULL;
}

static void a_counter_that_is_being_removed_is_still_the_pools_own(void)
{
    sc_pool *pool = new_pool();
    sc_counter *first, *counter;
    pthread_t thread;
    CHECK(sc_pool_counter(pool, "hits", NULL, &first) == SC_OK);
    uint64_t used = sc_pool_used_bytes(pool);
    replacing = true;
    CHECK(pthread_create(&thread, NULL, remove_often, pool) == 0);
    while (LOAD(&replacing))
        CHECK(sc_pool_counter(pool, "hits", NULL, &counter) == SC_OK && counter == first);
    pthread_join(thread, NULL);
    CHECK(sc_pool_used_bytes(pool) == used);
    sc_pool_close(pool);
}

/* Processes */

enum { KILLED_KEYS = 1 << 18 };

typedef struct ledger {
    unsigned next;
    uint32_t begun[KILLED_KEYS], finished[KILLED_KEYS];
} ledger;

/* Counts once for each key that it takes, and writes in the ledger before and after. Each key is
 * handed out twice, so that writers race to create its series. The writer also keeps creating and
 * removing one other series, so that some kills land in a removal. */
static _Noreturn void write_until_killed(sc_family *family, ledger *book)
{
    for (;;) {
        unsigned key = ORDERED_ADD(&book->next, 1) / 2 % KILLED_KEYS;
        ORDERED_ADD(&book->begun[key], 1);
        sc_counter_inc(series(family, key));
        ORDERED_ADD(&book->finished[key], 1);
        sc_counter_inc(series(family, 9999999));
        sc_family_remove(family, &(sc_text){"9999999", 7}, 1);
    }
}

static void killed_writers_lose_no_finished_count_and_double_no_series(void)
{
    sc_pool *pool = new_pool();
    sc_family *family = family_in(pool);
    ledger *book =
        mmap(NULL, sizeof *book, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(book != MAP_FAILED);
    sc_seed(1);
    for (int round = 0; round < (SLOWED ? 20 : 200); round++) {
        unsigned goal = ACQUIRE(&book->next) + 1 + (unsigned)(sc_impl_random() % 200);
        pid_t writers[2];
        for (int index = 0; index < 2; index++) {
            writers[index] = fork_mortal();
            if (writers[index] == 0)
                write_until_killed(family, book);
        }
        while (ACQUIRE(&book->next) < goal && waitpid(writers[0], NULL, WNOHANG) == 0)
            usleep(20);
        for (int index = 0, status; index < 2; index++) {
            CHECK(kill(writers[index], SIGKILL) == 0 && waitpid(writers[index], &status, 0) > 0);
            CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
        }
    }
    CHECK(sc_impl_pool_check(pool) == SC_OK);
    unsigned keys = 0;
    for (; keys < KILLED_KEYS && keys <= book->next / 2; keys++) {
        uint64_t count = count_of(family, keys);
        CHECK(book->finished[keys] <= count && count <= book->begun[keys]);
    }
    series(family, 9999999);
    CHECK(series_in(pool) == keys + 1);
    munmap(book, sizeof *book);
    sc_family_free(family);
    sc_pool_close(pool);
}

/* Growing a file past RLIMIT_FSIZE raises SIGXFSZ. Python ignores that signal, but it would kill a
 * C program. */
static void a_limit_on_file_size_is_an_error_and_not_a_signal(void)
{
    struct rlimit before;
    sc_pool *pool = new_pool(), *none;
    sc_family *family = family_in(pool);
    sc_pool_options options = sc_pool_defaults();
    sc_counter *counter;
    CHECK(getrlimit(RLIMIT_FSIZE, &before) == 0);
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1000, before.rlim_max}) == 0);
    sc_status growing, making = sc_impl_pool_map_anonymous(&options, &none);
    for (unsigned key = 0; (growing = open_series(family, key, &counter)) == SC_OK;)
        key++;
    CHECK(setrlimit(RLIMIT_FSIZE, &before) == 0);
    CHECK(making == SC_POOL_NO_SPACE && growing == SC_POOL_NO_SPACE);
    sc_family_free(family);
    sc_pool_close(pool);
}

int main(void)
{
    for (version = 1; version <= POOL_VERSION; version++) {
        fprintf(stderr, "version %d\n", (int)version);
        RUN(bad_arguments_get_their_status());
        RUN(a_snapshot_has_every_kind_with_its_labels_and_help());
        RUN(a_limit_on_file_size_is_an_error_and_not_a_signal());
        RUN(killed_writers_lose_no_finished_count_and_double_no_series());
        RUN(threads_that_create_the_same_things_get_one_of_each());
        RUN(the_loser_of_a_race_to_publish_takes_the_winners_series());
        RUN(a_snapshot_never_shows_a_name_and_its_replacement());
        RUN(removal_that_races_with_creation_doubles_no_series());
        RUN(a_family_comes_back_empty_though_a_series_outlived_its_removal());
        RUN(a_counter_that_is_being_removed_is_still_the_pools_own());
    }
    RUN(two_handles_on_a_name_share_its_counters());
    RUN(a_million_series_fit_at_256_bytes_each());
    return 0;
}
