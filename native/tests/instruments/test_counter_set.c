/*
 * A kill or a scrape at any instruction of a counter's restart. The counter has both a whole count
 * and fractions. After each instruction it must read as before or as zero, and a copy of it, which
 * is what a kill would leave, must lose nothing that is added next.
 */
#include <string.h>

#include "instruments/counter/counter_set.h"
#include "pool/file.h"
#include "stepping.h"

static void check_state(const sc_counter *counter, double before, bool *has_restarted)
{
    *has_restarted |= sc_counter_value(counter) == 0;
    double expected = *has_restarted ? 0 : before;
    CHECK_NEAR(sc_counter_read(counter).value, expected, 0);

    sc_counter left;
    memcpy(&left, counter, sizeof left);
    sc_counter_inc(&left);
    sc_impl_counter_add_any(&left, 0.25);
    CHECK_NEAR(sc_counter_value(&left), expected + 1.25, 0);

    memcpy(&left, counter, sizeof left);
    sc_impl_counter_replace_part(&left, 0, 2.5);
    CHECK_NEAR(sc_counter_value(&left), expected + 2.5, 0);
    CHECK(sc_impl_counter_set(&left, 0.125));
    CHECK_NEAR(sc_counter_value(&left), 0.125, 0);
}

int main(void)
{
    skip_unless_steppable();
    sc_pool *pool;
    sc_counter *counter;
    sc_scheme real;
    sc_scheme_real(&real);
    CHECK(sc_impl_pool_map_anonymous(&(sc_pool_options){.max_bytes = 1 << 20}, &pool) == SC_OK);
    CHECK(sc_pool_counter(pool, "c", &real, &counter) == SC_OK);
    for (int round = 0; round < 2; round++) {
        sc_counter_add(counter, 7);
        sc_impl_counter_add_any(counter, 0.5);
        pid_t child = fork_traced();
        if (child == 0)
            _exit(!sc_impl_counter_set(counter, 0));
        bool has_restarted = false;
        do
            check_state(counter, 7.5, &has_restarted);
        while (resume(child, true));
        CHECK(has_restarted);
    }
    sc_pool_close(pool);
    return 0;
}
