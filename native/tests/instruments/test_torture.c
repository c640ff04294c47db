/*
 * The promises that every counter makes, under threads, resets, signals and forks.
 *
 * To plug in a container, add it to `containers`; for a scheme, add it to `main`.
 */
#include <signal.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "instruments/counter/counter_reading.h"
#include "scalable_counters.h"
#include "schemes/scheme.h"
#include "threads_at_work.h"

typedef struct container {
    const char *name;
    bool shares_a_word;
    void *(*make)(const sc_scheme *);
    void (*free)(void *);
    void (*inc)(void *);
    void (*add)(void *, uint64_t);
    sc_reading (*read)(void *);
    sc_reading (*reset)(void *);
} container;

// clang-format off
#define CONTAINER_FUNCTIONS(type)                                                                  \
    static void *type##_make_any(const sc_scheme *scheme) { return type##_new(scheme); }           \
    static void type##_free_any(void *counter) { type##_free(counter); }                           \
    static void type##_inc_any(void *counter) { type##_inc(counter); }                             \
    static void type##_add_any(void *counter, uint64_t amount) { type##_add(counter, amount); }    \
    static sc_reading type##_read_any(void *counter) { return type##_read(counter); }              \
    static sc_reading type##_reset_any(void *counter) { return type##_reset(counter); }
#define CONTAINER(type, shares_a_word)                                                             \
    {#type, shares_a_word, type##_make_any, type##_free_any, type##_inc_any, type##_add_any,       \
     type##_read_any, type##_reset_any}

CONTAINER_FUNCTIONS(sc_counter)
CONTAINER_FUNCTIONS(sc_local_counter)
static const container containers[] = {CONTAINER(sc_counter, true),
                                       CONTAINER(sc_local_counter, false)};
// clang-format on

enum { WRITERS = 3, ROUNDS_PER_BATCH = 100, EVENTS_PER_BATCH = ROUNDS_PER_BATCH * 10 };

/* The counter under test. Signal handlers need it too. */
static const container *kind;
static sc_scheme scheme;
static void *counter;

static void count_a_batch(void *unused)
{
    (void)unused;
    for (int round = 0; round < ROUNDS_PER_BATCH; round++) {
        for (int event = 0; event < 7; event++)
            kind->inc(counter);
        if (scheme.kind != SC_REAL)
            kind->add(counter, 3);
        for (int part = 0; part < 4 && scheme.kind == SC_REAL; part++)
            CHECK(sc_counter_add_real(counter, 0.75) == SC_OK);
    }
}

/* Eight standard deviations: all these checks together fail by chance in under 1e-9 of runs. */
static void check_count(sc_reading reading, uint64_t events)
{
    if (reading.exact)
        CHECK_NEAR(reading.value, events, 0);
    else
        CHECK_NEAR(reading.value, events, 8 * (reading.stddev + reading.gap));
    CHECK(reading.exact || scheme.kind == SC_ADAPTIVE || is_probabilistic(&scheme));
}

static void counts_without_bias_and_never_falls(void)
{
    /* A wrong retry loses about an event for each collision, so go on until that would show. */
    bool can_collide = kind->shares_a_word && has_two_cores() && is_probabilistic(&scheme);
    uint64_t wanted = !can_collide ? 0 : SLOWED ? 1000 : 100000, began = clock_ns();
    thread_group writers;
    start_threads(&writers, WRITERS, count_a_batch, NULL);
    double last = 0;
    /* A coarsening scheme collides ever less, so the wait is cut off rather than failed. */
    while (ACQUIRE(&writers.calls) < 200 ||
           (ACQUIRE(&writers.collisions) < wanted && clock_ns() - began < 300000000)) {
        for (int reads = 0; reads < 100; reads++) {
            double value = kind->read(counter).value;
            CHECK(value >= last);
            last = value;
        }
        nap();
    }
    uint64_t events = stop_threads(&writers) * EVENTS_PER_BATCH;
    check_count(kind->read(counter), events);
}

static uint64_t taken, taken_variance, taken_gap, taken_inexact;

static void reset_and_keep(void *unused)
{
    (void)unused;
    sc_reading reading = kind->reset(counter);
    add_to_double(&taken, reading.value);
    add_to_double(&taken_variance, reading.stddev * reading.stddev);
    raise_to(&taken_gap, bits_of(reading.gap));
    ORDERED_ADD(&taken_inexact, !reading.exact);
}

static void racing_resets_count_each_event_once(void)
{
    taken = taken_variance = taken_gap = taken_inexact = 0;
    thread_group writers, resetters;
    start_threads(&writers, 2, count_a_batch, NULL);
    start_threads(&resetters, 2, reset_and_keep, NULL);
    WAIT_UNTIL(ACQUIRE(&writers.calls) >= (SLOWED ? 100 : 1000) &&
               ACQUIRE(&resetters.calls) >= 1000);
    uint64_t events = stop_threads(&writers) * EVENTS_PER_BATCH;
    stop_threads(&resetters);
    reset_and_keep(NULL);
    if (kind->shares_a_word)
        CHECK_NEAR(sc_impl_counter_read_lifetime(counter).value, double_of(taken), 1e-9 * events);
    check_count((sc_reading){.value = double_of(taken),
                             .stddev = sqrt(double_of(taken_variance)),
                             .gap = double_of(taken_gap),
                             .exact = taken_inexact == 0},
                events);
    sc_reading after = kind->read(counter);
    CHECK(after.value == 0 && (after.exact || scheme.kind == SC_SAMPLED));
}

static uint64_t signals;

static void count_in_handler(int number)
{
    (void)number;
    kind->inc(counter);
    kind->add(counter, 2);
    CHECK(kind->read(counter).value >= 0);
    ORDERED_ADD(&signals, 1);
}

static void counts_inside_a_signal_handler(void)
{
    signals = 0;
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = count_in_handler}, NULL) == 0);
    struct timeval often = {.tv_usec = SLOWED ? 300 : 50};
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){often, often}, NULL) == 0);
    uint64_t events = 0;
    for (; ACQUIRE(&signals) < (SLOWED ? 50 : 300); events += EVENTS_PER_BATCH)
        count_a_batch(NULL);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL) == 0);
    CHECK(signal(SIGALRM, SIG_IGN) != SIG_ERR);
    check_count(kind->read(counter), events + 3 * signals);
}

static void counts_in_a_child_forked_while_threads_count(void)
{
    thread_group writers;
    start_threads(&writers, WRITERS, count_a_batch, NULL);
    WAIT_UNTIL(ACQUIRE(&writers.calls) >= WRITERS);
    pid_t child = fork();
    if (child == 0) {
        kind->reset(counter);
        count_a_batch(NULL);
        check_count(kind->read(counter), EVENTS_PER_BATCH);
        _exit(0);
    }
    uint64_t events = stop_threads(&writers) * EVENTS_PER_BATCH;
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
    check_count(kind->read(counter), events);
}

static void add_the_most(void *unused)
{
    (void)unused;
    kind->add(counter, UINT64_MAX);
    kind->inc(counter);
}

static void saturates_and_never_wraps(void)
{
    double most = sc_scheme_max_count(&scheme);
    thread_group writers;
    start_threads(&writers, WRITERS, add_the_most, NULL);
    WAIT_UNTIL(ACQUIRE(&writers.calls) >= 100);
    double events = (double)stop_threads(&writers) * 0x1p64;
    sc_reading reading = kind->read(counter);
    CHECK(reading.saturated == (most < events) && reading.exact == (scheme.kind == SC_REAL));
    CHECK_NEAR(reading.value, fmin(most, events), reading.saturated ? 0 : 8 * reading.stddev);
}

static void torture(const char *name, sc_status made)
{
    static void (*const trials[])(void) = {
        counts_without_bias_and_never_falls, racing_resets_count_each_event_once,
        counts_inside_a_signal_handler, counts_in_a_child_forked_while_threads_count,
        saturates_and_never_wraps};
    CHECK(made == SC_OK);
    for (kind = containers; kind < containers + sizeof containers / sizeof *containers; kind++) {
        if (!kind->shares_a_word && scheme.kind != SC_EXACT && !is_probabilistic(&scheme))
            continue;
        fprintf(stderr, "%s of %s\n", kind->name, name);
        for (size_t trial = 0; trial < sizeof trials / sizeof *trials; trial++) {
            CHECK((counter = kind->make(&scheme)) != NULL);
            trials[trial]();
            kind->free(counter);
        }
    }
}

#define TORTURE(making) torture(#making, making)

/* These schemes have small errors, and write so often that their compare-and-swaps fail. */
int main(void)
{
    TORTURE(sc_scheme_exact(&scheme, 64));
    TORTURE(sc_scheme_adaptive(&scheme, 0.01, 1024));
    TORTURE(sc_scheme_real(&scheme));
    TORTURE(sc_scheme_per_cpu(&scheme));
    TORTURE(sc_scheme_morris(&scheme, 1 + 1e-6, 32));
    TORTURE(sc_scheme_csuros(&scheme, 1000, 1.001, 32));
    TORTURE(sc_scheme_dlm_probability(&scheme, 1e6));
    TORTURE(sc_scheme_dlm_float(&scheme, 18, 1 << 17, 32, false));
    TORTURE(sc_scheme_dlm_float(&scheme, 20, 1 << 16, 32, true));
    TORTURE(sc_scheme_sampled(&scheme, 0.5, 48));
    return 0;
}
