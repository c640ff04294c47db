/* Clearing a counter for a pool, by a process that may stall while another finishes the work. */
#include "instruments/counter/counter.h"
#include "instruments/counter/counter_reading.h"
#include "instruments/counter/uncertainty.h"
#include "interrupting.h"

static struct series_plan plan = {.processors = 2};
static sc_counter series[2];
static uint64_t record_state;
static struct clearing clearing;

static void count(void)
{
    sc_counter_inc(series);
    sc_counter_add(series, 4);
    if (plan.scheme.kind == SC_REAL)
        sc_counter_add_real(series, 0.5);
    if (plan.scheme.kind == SC_EXACT)
        sc_counter_add(series, UINT64_C(1) << 40);
}

static void clear(void)
{
    sc_counter_kind.clear(series, &plan, NULL, &clearing);
    CHECK(sc_counter_kind.is_valid(series, &plan, NULL, NULL));
}

static void begin_clearing(void)
{
    record_state += 2;
    clearing = (struct clearing){plan.version_1 ? 0 : record_state, &record_state, record_state};
}

static void start(void)
{
    memset(series, 0, sizeof series);
    sc_counter_kind.make(series, &plan);
    count();
    begin_clearing();
}

static void finish_and_count_the_same_again(void)
{
    clear();
    record_state++;
    count();
}

static void a_stalled_clearing_does_no_harm(void)
{
    start();
    double wanted = sc_counter_read(series).value;
    for (int step = 0; start(), interrupt_at(step, clear, finish_and_count_the_same_again); step++)
        CHECK(sc_counter_read(series).value == wanted &&
              sc_impl_counter_read_lifetime(series).value == wanted);
}

static void clearing_leaves_nothing_of_the_past(void)
{
    start();
    sc_reading estimate = {.value = 9, .stddev = 3, .gap = 2, .saturated = true};
    sc_counter_merge(series, &estimate, NULL);
    sc_counter_reset(series);
    sc_counter_merge(series, &estimate, NULL);
    sc_begin_inexact_update(series); /* by a process that was then killed */
    if (plan.version_1)
        *high_half_of_inexact(series) = 1; /* and likewise a reset */
    clear();
    sc_counter_inc(series);
    sc_reading lifetime = sc_impl_counter_read_lifetime(series);
    CHECK(lifetime.value == 1 && lifetime.exact && lifetime.stddev == 0 && !lifetime.saturated);

    sc_end_inexact_update(series, 0); /* it had only stalled */
    CHECK(sc_counter_read(series).exact);
}

static void try_with(sc_status made)
{
    CHECK(made == SC_OK && sc_counter_kind.size(&plan) <= sizeof series);
    clearing_leaves_nothing_of_the_past();
    if (CAN_INTERRUPT && !plan.version_1)
        a_stalled_clearing_does_no_harm();
}

int main(void)
{
    RUN(try_with(sc_scheme_real(&plan.scheme)));
    RUN(try_with(sc_scheme_per_cpu(&plan.scheme)));
    for (int version_1 = 0; version_1 < 2; version_1++) {
        plan.version_1 = version_1;
        RUN(try_with(sc_scheme_exact(&plan.scheme, 64)));
        RUN(try_with(sc_scheme_adaptive(&plan.scheme, 0.01, 1024)));
        RUN(try_with(sc_scheme_csuros(&plan.scheme, 16, 2, 8)));
    }
    return 0;
}
