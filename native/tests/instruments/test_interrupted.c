/*
 * Resets that are overtaken or killed at each instruction, and readings that a reset overtakes.
 *
 * It calls only what the library exports, so that the Python suite can run it too.
 */
#include <string.h>

#include "instruments/counter/counter_layout.h"
#include "instruments/counter/counter_reading.h"
#include "interrupting.h"

static sc_scheme scheme;
static void (*fill)(void);
static bool version_1;
static sc_counter *counter;

static sc_reading before, got, other;

static void start(void)
{
    sc_counter_free(counter);
    sc_seed(1);
    CHECK((counter = sc_counter_new(&scheme)) != NULL);
    if (version_1)
        counter->layout = LAYOUT_VERSION_1;
    sc_counter_add(counter, 7);
    sc_counter_reset(counter);
    fill();
    before = sc_impl_counter_read_lifetime(counter);
}

static void a_few(void)
{
    sc_counter_inc(counter);
    sc_counter_add(counter, 4);
}

static void past_doubles(void)
{
    a_few();
    sc_counter_add(counter, (UINT64_C(1) << 53) + 1);
}

static void fractions(void)
{
    a_few();
    CHECK(sc_counter_add_real(counter, 0.25) == SC_OK);
}

static void an_estimate(void)
{
    a_few();
    sc_counter_merge(counter, &(sc_reading){.value = 100, .stddev = 10, .gap = 4}, NULL);
}

static void a_step_written_after_sampling_stopped(void)
{
    sc_impl_adaptive_step(counter, 8, 8);
}

static void reset(void)
{
    got = sc_counter_reset(counter);
}

static void reset_too(void)
{
    other = sc_counter_reset(counter);
}

static void read_lifetime(void)
{
    got = sc_impl_counter_read_lifetime(counter);
}

static void check_total_stands(sc_reading lifetime)
{
    CHECK(lifetime.value == before.value && lifetime.count == before.count);
    CHECK(before.exact || !lifetime.exact);
}

static void a_reading_that_a_reset_overtakes_has_the_whole_total(void)
{
    for (int step = 0; start(), interrupt_at(step, read_lifetime, reset_too); step++)
        check_total_stands(got);
}

/* Uses the counter as the survivors would, had the reset been killed just now. */
static void survive(void)
{
    static sc_counter copy[1 + 8192];
    memcpy(copy, counter, sizeof *counter + counter->processors * sizeof(struct processor_cell));
    sc_reading lifetime = sc_impl_counter_read_lifetime(copy), left = sc_counter_read(copy);
    check_total_stands(lifetime);
    CHECK(lifetime.exact == before.exact && (left.value == 0 || left.exact == before.exact));

    sc_counter_reset(copy);
    check_total_stands(sc_impl_counter_read_lifetime(copy));
    sc_counter_inc(copy);
    left = sc_counter_read(copy);
    CHECK(left.value == 1 && left.exact && left.stddev == 0);
}

static void a_killed_reset_leaves_the_total_and_no_lasting_cost(void)
{
    start();
    interrupt_throughout(reset, survive);
}

static void count_and_reset(void)
{
    sc_counter_add(counter, 2);
    reset_too();
    sc_counter_inc(counter);
}

static void racing_resets_share_out_the_count(void)
{
    for (int step = 0; start(), interrupt_at(step, reset, count_and_reset); step++) {
        sc_reading left = sc_counter_read(counter);
        CHECK(7 + got.value + other.value + left.value == before.value + 3);
        CHECK(sc_impl_counter_read_lifetime(counter).value == before.value + 3);
        CHECK(before.exact || !(got.value > 3 ? got : other).exact);
    }
}

static void a_merge_that_a_reset_overtakes_is_exact_on_neither_side_that_has_it(void)
{
    fill = a_few;
    for (int step = 0; start(), interrupt_at(step, an_estimate, reset_too); step++) {
        sc_reading left = sc_counter_read(counter);
        CHECK(other.value + left.value == 110);
        CHECK(left.value >= 100 ? !left.exact && left.stddev > 0 : !other.exact);
    }
}

/* A signal inside a restartable sequence sends it through its abort handler. */
static void an_interrupted_event_counts_once(void)
{
    fill = a_few;
    for (int step = 0; step < 100 && (start(), interrupt_at(step, a_few, a_few)); step++)
        CHECK(sc_counter_read(counter).value == 15);
}

static void try_with(sc_status made, void (*filling)(void))
{
    CHECK(made == SC_OK);
    fill = filling;
    a_reading_that_a_reset_overtakes_has_the_whole_total();
    if (!version_1)
        a_killed_reset_leaves_the_total_and_no_lasting_cost();
}

/* With any argument, it leaves out the slowest. */
int main(int count, char **words)
{
    (void)words;
    if (!CAN_INTERRUPT) {
        fputs("skipped: needs x86-64, without a sanitizer\n", stderr);
        return 0;
    }
    RUN(try_with(sc_scheme_exact(&scheme, 8), past_doubles));
    RUN(try_with(sc_scheme_real(&scheme), fractions));
    RUN(try_with(sc_scheme_per_cpu(&scheme), a_few));
    RUN(an_interrupted_event_counts_once());
    if (count == 1) {
        RUN(try_with(sc_scheme_exact(&scheme, 64), past_doubles));
        RUN(try_with(sc_scheme_csuros(&scheme, 16, 2, 8), a_few));
        RUN(try_with(sc_scheme_adaptive(&scheme, 0.01, 1024),
                     a_step_written_after_sampling_stopped));
        RUN(try_with(SC_OK, an_estimate));
        RUN(racing_resets_share_out_the_count());
        RUN(a_merge_that_a_reset_overtakes_is_exact_on_neither_side_that_has_it());
    }
    version_1 = true;
    RUN(try_with(sc_scheme_exact(&scheme, 64), a_few));
    sc_counter_free(counter);
    return 0;
}
