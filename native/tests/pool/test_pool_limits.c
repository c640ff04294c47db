/*
 * A process that stalls, or is killed, while it changes a family that has a limit. It is stopped
 * before each of its atomic writes in turn, while another process takes a census and adds a series.
 * The family must never refuse a series before it is full, and after a census its count must be
 * exact.
 */
#include "pool/census.h"
#include "pool/tally.h"
#include "pool_tools.h"
#include "stepping.h"

enum { LIMIT = 4 };
enum work { CREATE, REVIVE, REMOVE, CORRECT, WORKS };

static void make_census_due(sc_family *family)
{
    STORE(&sc_tally_of(family, false)->census_time, 0);
}

/* Counts once, and returns whether that was in the series that was asked for. */
static bool offer(sc_family *family, const char *value)
{
    sc_counter *counter;
    CHECK(sc_family_labels(family, &(sc_text){value, strlen(value)}, 1, &counter) == SC_OK);
    sc_counter_inc(counter);
    char key[32];
    void *found;
    size_t size = (size_t)snprintf(key, sizeof key, "%s\xff", value);
    return sc_impl_series_find(family, (sc_text){key, size}, &found) == SC_OK && found == counter;
}

static uint32_t ordinary_in(sc_family *family)
{
    family_census census;
    CHECK(sc_census_take(family, &census) == SC_OK);
    return census.live[ORDINARY_SERIES];
}

/* Offers new values until one is refused. */
static void fill(sc_family *family)
{
    char value[24];
    for (int number = 0;; number++) {
        CHECK(number <= LIMIT + 1);
        snprintf(value, sizeof value, "%d", number);
        if (!offer(family, value))
            return;
    }
}

/* Returns false if the work finished with no write left to stop at. */
static bool stop_at(int writes, enum work work, bool kills)
{
    sc_pool *pool = pool_of_version(2);
    sc_family *family = family_of_variant(pool, "f", EXACT);
    CHECK(sc_family_set_max_series(family, LIMIT) == SC_OK);
    CHECK(offer(family, "old") && offer(family, "removed"));
    CHECK(sc_family_remove(family, &(sc_text){"removed", 7}, 1) == SC_OK);
    if (work == CORRECT) /* as if release 1.1 had removed two series */
        sc_tally_of(family, false)->counts[ORDINARY_SERIES] += 2;
    make_census_due(family);

    pid_t slow = fork_traced();
    if (slow == 0) {
        if (work == REMOVE)
            CHECK(sc_family_remove(family, &(sc_text){"old", 3}, 1) == SC_OK);
        else
            offer(family, work == REVIVE ? "removed" : "new");
        _exit(0);
    }
    bool stopped = run_to_atomic_write(slow, writes);

    /* One series is made with a census, so that there is space left to be wrongly refused. */
    make_census_due(family);
    CHECK(offer(family, "meanwhile"));
    if (stopped && kills)
        CHECK(kill(slow, SIGKILL) == 0 && waitpid(slow, NULL, 0) == slow);
    else
        CHECK(!stopped || !resume(slow, false));
    int32_t counted = live_in(sc_tally_of(family, false)->counts[ORDINARY_SERIES]);
    CHECK(counted <= (int32_t)ordinary_in(family) && counted >= (int32_t)ordinary_in(family) - 1);

    make_census_due(family);
    fill(family);
    CHECK(ordinary_in(family) == LIMIT && sc_impl_pool_check(pool) == SC_OK);
    sc_family_free(family);
    sc_pool_close(pool);
    return stopped;
}

static void stop_at_each_write(void)
{
    for (int kills = 0; kills < 2; kills++)
        for (enum work work = 0; work < WORKS; work++) {
            int writes = 0;
            while (stop_at(writes, work, kills))
                writes++;
            CHECK(writes >= 2);
        }
}

static void limit_a_gauge(void)
{
    sc_pool *pool = pool_of_version(2);
    sc_family *family = family_of_variant(pool, "g", SHARES);
    CHECK(sc_family_set_max_series(family, 0) == SC_BAD_MAX_SERIES);
    CHECK(sc_family_set_max_series(family, 1) == SC_OK);
    for (char letter = 'a'; letter <= 'c'; letter++) {
        sc_gauge *gauge;
        CHECK(sc_family_gauge(family, &(sc_text){&letter, 1}, 1, &gauge) == SC_OK);
        CHECK(sc_gauge_set(gauge, 100) == SC_OK && sc_gauge_add(gauge, 1) == SC_OK);
    }
    CHECK(series_in(pool) == 2 && total_of(pool, "g") == 103);
    sc_family_free(family);
    sc_pool_close(pool);
}

int main(void)
{
    RUN(limit_a_gauge());
    skip_unless_steppable();
    RUN(stop_at_each_write());
    return 0;
}
