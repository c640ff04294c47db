/* A program that uses what release 1.2 added, as it was built then: `released_program POOL`. */
#include <scalable_counters.h>
#include <stdio.h>
#include <stdlib.h>

static void require(sc_status status)
{
    if (status != SC_OK) {
        fprintf(stderr, "%s\n", sc_status_text(status));
        exit(1);
    }
}

static void count_keys(sc_pool *pool)
{
    const int64_t number = 404;
    const sc_key long_key = sc_key_text("/a path that is too long to keep", 32);
    sc_key_counter *paths;
    require(sc_pool_key_counter(pool, "paths", 16, 16, &paths));
    require(sc_key_counter_inc(paths, sc_key_text("/cart", 5), 1000));
    require(sc_key_counter_inc(paths, sc_key_int(&number), 3));
    require(sc_key_counter_inc_many(paths, &long_key, 1));
    sc_key_counter_free(paths);
}

static void overflow(sc_pool *pool)
{
    const char *labels[] = {"user"}, *users[] = {"a", "b", "c"};
    sc_family *family;
    require(sc_pool_family(pool, "requests", labels, 1, NULL, "", &family));
    require(sc_family_set_max_series(family, 1));
    for (size_t at = 0; at < 3; at++) {
        sc_text user = sc_text_of(users[at]);
        sc_counter *counter;
        require(sc_family_labels(family, &user, 1, &counter));
        sc_counter_inc(counter);
    }
    sc_family_free(family);
}

/* The library fills in these structures, so this shows that their layouts have not changed. */
static void print(const sc_key_reading *reading)
{
    printf("%.0f events, %.0f unlisted\n", (double)reading->total, (double)reading->unlisted);
    for (size_t at = 0; at < reading->size; at++) {
        sc_key_entry entry = reading->entries[at];
        printf("%s of %zu bytes%s: %.0f from %.0f to %.0f\n",
               entry.key.type == SC_KEY_INT ? "int" : "text", entry.key.size,
               entry.cut ? ", cut" : "", (double)entry.count.estimate, (double)entry.count.low,
               (double)entry.count.high);
    }
}

int main(int count, char **words)
{
    sc_pool_options options = sc_pool_defaults();
    sc_pool *pool;
    sc_snapshot *snapshot;
    if (count != 2)
        return 1;
    require(sc_pool_open_path(words[1], &options, &pool));
    count_keys(pool);
    overflow(pool);
    require(sc_pool_snapshot(pool, false, &snapshot));
    print(sc_snapshot_keys(snapshot, 0));
    sc_snapshot_free(snapshot);
    sc_pool_close(pool);
    return 0;
}
