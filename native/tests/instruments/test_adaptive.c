/* When Adaptive steps, how far, and when it stops. */
#include "instruments/counter/counter.h"
#include "instruments/counter/uncertainty.h"
#include "threads_at_work.h"

enum { BATCH = 1000, EXACT_AGAIN_WITHIN = 50000 };

static uint64_t step_of(const sc_counter *counter)
{
    return (uint64_t)ACQUIRE(&counter->gate) + 1;
}

static void count_flat_out(void *counter)
{
    for (int event = 0; event < BATCH; event++)
        sc_counter_inc(counter);
}

/* At least 5 us of work, ending on a beat that all writers share, so that they collide. */
static void count_after_work(void *counter)
{
    uint64_t beat = (clock_ns() + 5000) / 8192 + 1;
    while (clock_ns() < beat * 8192)
        continue;
    sc_counter_inc(counter);
}

static void count_under_a_lock(void *counter)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    for (int event = 0; event < BATCH; event++) {
        pthread_mutex_lock(&lock);
        sc_counter_inc(counter);
        pthread_mutex_unlock(&lock);
    }
}

static void stays_exact(int size, void (*work)(void *), uint64_t events_per_call, uint64_t events)
{
    sc_counter *counter = sc_counter_new(NULL);
    thread_group writers;
    start_threads(&writers, size, work, counter);
    WAIT_UNTIL(ACQUIRE(&writers.calls) * events_per_call >= events);
    events = stop_threads(&writers) * events_per_call;
    sc_reading reading = sc_counter_read(counter);
    CHECK(reading.exact && reading.count == events && reading.stddev == 0);
    sc_counter_free(counter);
}

/* As if contention had raised the step this far. */
static sc_counter *stepping_by(uint64_t step)
{
    sc_counter *counter = sc_counter_new(NULL);
    sc_counter_add(counter, 1000000000);
    sc_begin_inexact_update(counter);
    counter->gate = (uint16_t)(step - 1);
    sc_end_inexact_update(counter, (double)step);
    return counter;
}

static void check_counts_every_event(sc_counter *counter)
{
    sc_reading before = sc_counter_read(counter);
    count_flat_out(counter);
    sc_reading after = sc_counter_read(counter);
    CHECK(after.count == before.count + BATCH && after.stddev == before.stddev && !after.exact);
}

static void a_single_writer_is_soon_counted_in_full_and_stddev_is_its_real_error(void)
{
    enum { TRIALS = SLOWED ? 100 : 1000 };
    double errors = 0, squares = 0, variances = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        sc_seed((uint64_t)trial); /* so that a pause in one trial does not change the others */
        sc_counter *counter = stepping_by(SC_MAX_STEP);
        for (int batch = 0; batch < EXACT_AGAIN_WITHIN / BATCH; batch++)
            count_flat_out(counter);
        sc_reading reading = sc_counter_read(counter);
        check_counts_every_event(counter);
        double error = reading.value - 1e9 - EXACT_AGAIN_WITHIN;
        errors += error;
        squares += error * error;
        variances += reading.stddev * reading.stddev;
        sc_counter_free(counter);
    }
    CHECK_NEAR(errors, 0, 6 * sqrt(variances));
    /* The errors are about gamma with shape 13, so their squares have a relative variance of 2.5.
     */
    CHECK_NEAR(squares / variances, 1, 7 * sqrt(2.5 / TRIALS));
}

static void slow_writers_are_soon_counted_in_full(void)
{
    sc_counter *counter = stepping_by(SC_MAX_STEP);
    thread_group writers;
    start_threads(&writers, 2, count_after_work, counter);
    WAIT_UNTIL(step_of(counter) == 1 || ACQUIRE(&writers.calls) >= EXACT_AGAIN_WITHIN);
    stop_threads(&writers);
    check_counts_every_event(counter);
    sc_counter_free(counter);
}

static void a_reset_makes_it_exact_at_once(void)
{
    sc_counter *counter = stepping_by(SC_MAX_STEP);
    CHECK(!sc_counter_read(counter).exact && sc_counter_read(counter).stddev > 0);
    CHECK(!sc_counter_reset(counter).exact);
    count_flat_out(counter);
    CHECK(sc_counter_read(counter).exact && sc_counter_read(counter).count == BATCH);
    sc_counter_free(counter);
}

static uint64_t highest_step;

static void count_and_watch_the_step(void *argument)
{
    sc_counter *counter = argument;
    count_flat_out(counter);
    uint64_t step = step_of(counter);
    double error = counter->scheme.real;
    CHECK(step <= counter->scheme.whole);
    CHECK((double)(step - 1) <= 2 * error * error * sc_counter_read(counter).value);
    raise_to(&highest_step, step);
}

static void steps_within_its_limits(double error, uint64_t max_step, uint64_t step_to_reach)
{
    sc_scheme scheme;
    CHECK(sc_scheme_adaptive(&scheme, error, max_step) == SC_OK);
    sc_counter *counter = sc_counter_new(&scheme);
    highest_step = 0;
    thread_group writers;
    start_threads(&writers, 2, count_and_watch_the_step, counter);
    /* How far it need go depends on how fast events come. */
    WAIT_UNTIL(ACQUIRE(&highest_step) >= (SLOWED && step_to_reach > 2 ? 2 : step_to_reach));
    uint64_t enough = ACQUIRE(&writers.calls) + (SLOWED ? 1000 : 10000);
    WAIT_UNTIL(ACQUIRE(&writers.calls) >= enough);
    double events = (double)stop_threads(&writers) * BATCH;

    sc_reading reading = sc_counter_read(counter);
    CHECK(reading.exact == (max_step == 1) && reading.exact == (reading.stddev == 0));
    CHECK_NEAR(reading.value, events, max_step == 1 ? 0 : 8 * (reading.stddev + reading.gap));
    CHECK(reading.stddev <= 1.1 * sc_scheme_stddev(&scheme, events));
    for (int batch = 0; batch < EXACT_AGAIN_WITHIN / BATCH; batch++)
        count_flat_out(counter);
    CHECK(step_of(counter) == 1);
    sc_counter_free(counter);
}

int main(void)
{
    sc_seed(1);
    RUN(stays_exact(1, count_flat_out, BATCH, 1000000));
    RUN(stays_exact(3, count_under_a_lock, BATCH, 300000));
    RUN(stays_exact(3, count_after_work, 1, 70000));
    RUN(a_single_writer_is_soon_counted_in_full_and_stddev_is_its_real_error());
    RUN(slow_writers_are_soon_counted_in_full());
    RUN(a_reset_makes_it_exact_at_once());
    if (!has_two_cores()) {
        fputs("skipped the rest: writers cannot contend on one core\n", stderr);
        return 0;
    }
    RUN(steps_within_its_limits(0.01, 1024, 8));
    RUN(steps_within_its_limits(0.5, 6, 4));
    RUN(steps_within_its_limits(0.001, 1024, 2));
    RUN(steps_within_its_limits(0.01, 1, 1));
    return 0;
}
