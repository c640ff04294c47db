/* A histogram's promises under threads, signals, forks and clearings, in both schemes. */
#include <signal.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "instruments/histogram/histogram.h"
#include "instruments/per_cpu.h"
#include "threads_at_work.h"

enum { BUCKETS = 4, ROUNDS_PER_BATCH = 64, CLEARING = 1, LIVE = 2 };

/* A round is one value in each bucket. Their sums are exact, in any order. */
static const double bounds[] = {0.5, 1, 2}, round_of_values[] = {0.25, 1, 1.5, 8};
#define ROUND_SUM 10.75

/* The histogram under test, in memory that children share. Signal handlers need it too. */
static sc_histogram *histogram;
static struct series_plan plan;
static uint64_t record_state;

static void observe_a_round(void)
{
    for (int at = 0; at < BUCKETS; at++)
        CHECK(sc_histogram_observe(histogram, round_of_values[at]) == SC_OK);
}

static void observe_a_batch(void *unused)
{
    (void)unused;
    double values[ROUNDS_PER_BATCH / 4 * BUCKETS];
    size_t count = sizeof values / sizeof *values;
    for (size_t at = 0; at < count; at++)
        values[at] = round_of_values[at % BUCKETS];
    CHECK(sc_histogram_observe_many(histogram, values, count) == SC_OK);
    for (size_t round = count / BUCKETS; round < ROUNDS_PER_BATCH; round++)
        observe_a_round();
}

static void check_rounds(uint64_t rounds)
{
    uint64_t counts[BUCKETS];
    sc_histogram_reading reading = sc_histogram_read(histogram, counts);
    for (int at = 0; at < BUCKETS; at++)
        CHECK_NEAR(counts[at], rounds, 0);
    CHECK(reading.count == BUCKETS * rounds);
    CHECK_NEAR(reading.sum, (double)rounds * ROUND_SUM, 0);
}

static void loses_nothing_and_never_falls(void)
{
    thread_group writers;
    start_threads(&writers, MOST_WORKERS, observe_a_batch, NULL);
    uint64_t counts[BUCKETS], last[BUCKETS] = {0};
    while (ACQUIRE(&writers.calls) < (SLOWED ? 300 : 20000)) {
        sc_histogram_reading reading = sc_histogram_read(histogram, counts);
        double counted = 0;
        for (int at = 0; at < BUCKETS; at++) {
            CHECK(counts[at] >= last[at]);
            last[at] = counts[at];
            counted += (double)counts[at] * round_of_values[at];
        }
        CHECK(reading.sum <= counted);
    }
    check_rounds(stop_threads(&writers) * ROUNDS_PER_BATCH);
}

static uint64_t signals;

static void observe_in_handler(int number)
{
    (void)number;
    uint64_t counts[BUCKETS];
    observe_a_round();
    CHECK(sc_histogram_read(histogram, counts).count >= BUCKETS);
    ORDERED_ADD(&signals, 1);
}

static void observes_inside_a_signal_handler(void)
{
    signals = 0;
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = observe_in_handler}, NULL) == 0);
    struct timeval often = {.tv_usec = SLOWED ? 300 : 50};
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){often, often}, NULL) == 0);
    uint64_t rounds = 0;
    for (; ACQUIRE(&signals) < (SLOWED ? 50 : 1000); rounds += ROUNDS_PER_BATCH)
        observe_a_batch(NULL);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL) == 0);
    CHECK(signal(SIGALRM, SIG_IGN) != SIG_ERR);
    check_rounds(rounds + signals);
}

static void shares_with_a_process_that_has_no_restartable_sequences(void)
{
    enum { BATCHES = SLOWED ? 100 : 10000 };
    pid_t child = fork();
    if (child == 0)
        sc_impl_rseq_offset = 0;
    for (int batch = 0; batch < BATCHES; batch++)
        observe_a_batch(NULL);
    if (child == 0)
        _exit(0);
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
    check_rounds(2 * BATCHES * ROUNDS_PER_BATCH);
}

static void clear_in(uint64_t generation)
{
    sc_histogram_kind.clear(histogram, &plan, NULL,
                            &(struct clearing){generation, &record_state, CLEARING});
}

static void clear_and_revive(uint64_t generation)
{
    ORDERED_EXCHANGE(&record_state, CLEARING);
    clear_in(generation);
    ORDERED_EXCHANGE(&record_state, LIVE);
}

static void a_clearing_leaves_no_trace_even_of_infinity(void)
{
    for (uint64_t generation = 1; generation <= 300; generation++) {
        CHECK(sc_histogram_observe(histogram, INFINITY) == SC_OK);
        clear_and_revive(generation);
        check_rounds(0);
        observe_a_round();
        clear_in(generation); /* by a process that had stalled */
        check_rounds(1);
    }
}

static void clearings_race_with_writers(void)
{
    thread_group writers;
    start_threads(&writers, 3, observe_a_batch, NULL);
    uint64_t counts[BUCKETS], generation = 0;
    while (ACQUIRE(&writers.calls) < (SLOWED ? 200 : 5000)) {
        clear_and_revive(++generation);
        uint64_t count = sc_histogram_read(histogram, counts).count;
        CHECK(count <= (ACQUIRE(&writers.calls) + 3) * ROUNDS_PER_BATCH * BUCKETS);
    }
    stop_threads(&writers);
    clear_and_revive(generation + 1);
    observe_a_batch(NULL);
    check_rounds(ROUNDS_PER_BATCH);
}

static bool overtaken;

static void overtake_the_clearing(int number)
{
    (void)number;
    CHECK(mprotect(histogram, sc_histogram_kind.size(&plan), PROT_READ | PROT_WRITE) == 0);
    clear_and_revive(1);
    observe_a_round();
    overtaken = true;
}

/* It stalls at its first write to a bucket, and resumes to find the same count again. */
static void a_stalled_clearing_takes_no_later_count(void)
{
    if (SLOWED) /* a sanitizer's atomics hold a lock when they fault */
        return;
    observe_a_round();
    record_state = LIVE;
    clear_in(1); /* only the sums */
    record_state = CLEARING;
    overtaken = false;
    CHECK(signal(SIGSEGV, overtake_the_clearing) != SIG_ERR);
    CHECK(mprotect(histogram, sc_histogram_kind.size(&plan), PROT_READ) == 0);
    clear_in(1);
    CHECK(signal(SIGSEGV, SIG_DFL) != SIG_ERR && overtaken);
    check_rounds(1);
}

static void torture(uint32_t processors)
{
    static void (*const trials[])(void) = {loses_nothing_and_never_falls,
                                           observes_inside_a_signal_handler,
                                           shares_with_a_process_that_has_no_restartable_sequences,
                                           a_clearing_leaves_no_trace_even_of_infinity,
                                           clearings_race_with_writers,
                                           a_stalled_clearing_takes_no_later_count};
    plan.processors = processors;
    CHECK(sc_histogram_kind.check_plan(&plan) == SC_OK);
    size_t size = sc_histogram_kind.size(&plan);
    for (size_t trial = 0; trial < sizeof trials / sizeof *trials; trial++) {
        histogram = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        CHECK(histogram != MAP_FAILED);
        sc_histogram_kind.make(histogram, &plan);
        trials[trial]();
        CHECK(sc_histogram_kind.is_valid(histogram, &plan, NULL, NULL));
        CHECK(munmap(histogram, size) == 0);
    }
}

int main(void)
{
    void *parameters;
    sc_buckets buckets = sc_buckets_listed(bounds, BUCKETS - 1);
    CHECK(sc_impl_buckets_parameters(&buckets, &parameters, &plan.parameter_size) == SC_OK);
    plan.parameters = parameters;
    sc_scheme_exact(&plan.scheme, 64);
    RUN(torture(sc_impl_processors()));
    sc_scheme_per_cpu(&plan.scheme);
    RUN(torture(sc_impl_processors()));
    RUN(torture(1)); /* as in a file from a machine with fewer processors */
    free(parameters);
    return 0;
}
