/*
 * A process that stalls while it removes or revives something. It is stopped before each of its
 * atomic writes in turn, while another process revives the series and counts in it. When the first
 * process resumes, the rest of its work must not disturb that count, unless its removal had not yet
 * begun.
 *
 * It calls only what the library exports, so that the Python suite can run it too.
 */
#include "pool_tools.h"
#include "stepping.h"

enum work { REMOVE_NAME, REMOVE_SERIES, REVIVE_NAME, REVIVE_SERIES, WORKS };

static const sc_text KEY = {"a", 1};

static void run(enum work work, sc_family *family, enum variant variant)
{
    if (work == REMOVE_NAME)
        CHECK(sc_pool_remove(family->pool, "f") == SC_OK);
    else if (work == REMOVE_SERIES)
        CHECK(sc_family_remove(family, &KEY, 1) == SC_OK);
    else
        series_named(work == REVIVE_NAME ? family_of_variant(family->pool, "f", variant) : family,
                     "a");
}

/* Stalls the work after that many atomic writes. Returns false if it finished with no write left to
 * stall at. */
static bool stall_at(int writes, enum work work, enum variant variant)
{
    sc_pool *pool = pool_of_version(2);
    sc_family *family = family_of_variant(pool, "f", variant);
    void *old = series_named(family, "a");
    CHECK(count_once(family, old) == SC_OK);
    bool revives = work == REVIVE_NAME || work == REVIVE_SERIES;
    if (revives) {
        run(work == REVIVE_NAME ? REMOVE_NAME : REMOVE_SERIES, family, variant);
        CHECK(count_once(family, old) == SC_OK);
    }
    pid_t slow = fork_traced();
    if (slow == 0) {
        run(work, family, variant);
        _exit(0);
    }
    bool stalled = run_to_atomic_write(slow, writes);

    uint64_t used = sc_pool_used_bytes(pool);
    sc_family *again = family_of_variant(pool, "f", variant);
    CHECK(series_named(again, "a") == old && count_once(again, old) == SC_OK);
    bool removal_is_to_come = total_of(pool, "f") == 2;
    CHECK(removal_is_to_come ? !revives : total_of(pool, "f") == 1);
    CHECK(!stalled || !resume(slow, false));
    CHECK(total_of(pool, "f") == !removal_is_to_come && sc_pool_used_bytes(pool) == used);
    sc_family_free(again);
    sc_family_free(family);
    sc_pool_close(pool);
    return stalled;
}

int main(void)
{
    skip_unless_steppable();
    for (enum variant variant = 0; variant < VARIANTS; variant++)
        /* Removing and reviving a name take many steps, and are the same for every variant, so
         * only the first variant does them. */
        for (enum work work = variant == EXACT ? 0 : REMOVE_SERIES; work < WORKS;
             work += variant == EXACT ? 1 : 2) {
            int writes = 0;
            fprintf(stderr, "variant %d, work %d", variant, work);
            while (stall_at(writes, work, variant))
                writes++;
            fprintf(stderr, ": %d writes\n", writes);
            CHECK(writes >= 2);
        }
    return 0;
}
