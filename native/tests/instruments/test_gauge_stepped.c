/*
 * A kill or a scrape at any instruction. A process takes over a dead one's shares one instruction
 * at a time, and the gauges are read after each: every value is the one before or the one after.
 */
#include "pool/file.h"
#include "stepping.h"

/* Two dead processes have written 5 and then 3 in one process slot. The third writes 4. */
static struct trial {
    sc_combine combine;
    bool keep_dead;
    double before, after;
    sc_gauge *gauge;
    bool written;
} trials[] = {{.combine = SC_COMBINE_SUM, .keep_dead = true, .before = 8, .after = 12},
              {.combine = SC_COMBINE_SUM, .keep_dead = false, .before = 0, .after = 4},
              {.combine = SC_COMBINE_MIN, .keep_dead = true, .before = 3, .after = 3},
              {.combine = SC_COMBINE_MAX, .keep_dead = true, .before = 5, .after = 5},
              {.combine = SC_COMBINE_LATEST, .keep_dead = true, .before = 3, .after = 4}};

enum { TRIALS = sizeof trials / sizeof *trials };

static void write_each_and_end(double value)
{
    for (struct trial *each = trials; each < trials + TRIALS; each++)
        CHECK(sc_gauge_set(each->gauge, value) == SC_OK);
    _exit(0);
}

static void write_in_a_child(double value)
{
    pid_t writer = fork();
    if (writer == 0)
        write_each_and_end(value);
    int status;
    CHECK(writer > 0 && waitpid(writer, &status, 0) == writer && status == 0);
}

static void read_each(void)
{
    for (struct trial *each = trials; each < trials + TRIALS; each++) {
        double value;
        CHECK(sc_gauge_read(each->gauge, &value) == SC_OK);
        each->written |= value == each->after;
        CHECK_NEAR(value, each->written ? each->after : each->before, 0);
    }
}

int main(void)
{
    skip_unless_steppable();
    sc_pool *pool;
    CHECK(sc_impl_pool_map_anonymous(&(sc_pool_options){.max_bytes = 1 << 20}, &pool) == SC_OK);
    for (struct trial *each = trials; each < trials + TRIALS; each++) {
        char name[] = {(char)('a' + (each - trials)), 0};
        CHECK(sc_pool_gauge(pool, name, each->combine, each->keep_dead, &each->gauge) == SC_OK);
    }
    write_in_a_child(5);
    write_in_a_child(3);

    uint64_t used = sc_pool_used_bytes(pool);
    pid_t writer = fork_traced();
    if (writer == 0)
        write_each_and_end(4);
    do
        read_each();
    while (resume(writer, true));
    for (struct trial *each = trials; each < trials + TRIALS; each++)
        CHECK(each->written);
    CHECK(sc_pool_used_bytes(pool) == used);
    sc_pool_close(pool);
    return 0;
}
