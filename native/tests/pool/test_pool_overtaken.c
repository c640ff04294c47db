/*
 * Interrupts a write with a second write to the same series, at each instruction in turn. Neither
 * write may be lost.
 *
 * It calls only what the library exports, so that the Python suite can run it too.
 */
#include "interrupting.h"
#include "pool_tools.h"

static enum variant variant;
static void *series;
static int writes;

static void add_a_half(void)
{
    CHECK((variant == REAL        ? sc_counter_add_real(series, 0.5)
           : variant == HISTOGRAM ? sc_histogram_observe(series, 0.5)
                                  : sc_gauge_add(series, 0.5)) == SC_OK);
    __atomic_fetch_add(&writes, 1, __ATOMIC_RELAXED);
}

static void loses_nothing(enum variant chosen)
{
    sc_pool *pool = pool_of_version(2);
    sc_family *family = family_of_variant(pool, "f", variant = chosen);
    series = series_named(family, "a");
    writes = 0;
    /* The first write leases a process slot with signals blocked, so it cannot be interrupted. */
    add_a_half();
    for (int step = 0; interrupt_at(step, add_a_half, add_a_half); step++)
        continue;
    CHECK(writes > 20);
    if (variant == HISTOGRAM) {
        sc_histogram_reading reading = sc_histogram_read(series, (uint64_t[3]){0});
        CHECK(reading.count == (uint64_t)writes && reading.sum == 0.5 * writes);
    } else {
        CHECK(total_of(pool, "f") == 0.5 * writes);
    }
    sc_family_free(family);
    sc_pool_close(pool);
}

int main(void)
{
    if (!CAN_INTERRUPT)
        return 0;
    RUN(loses_nothing(REAL));
    RUN(loses_nothing(GAUGE));
    RUN(loses_nothing(SHARES));
    RUN(loses_nothing(HISTOGRAM));
    return 0;
}
