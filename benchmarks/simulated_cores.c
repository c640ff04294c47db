/*
 * Runs the real Adaptive code on simulated cores, and prints what its controller did, as JSON.
 *
 *     simulated_cores CORES THREADS_PER_CORE EVENT_NS HOLD_NS KEEPS_LINE MILLISECONDS
 *
 * Each thread is a coroutine with a clock of its own. The counter's written cache line serves one
 * core at a time, in order of arrival, for HOLD_NS each. With KEEPS_LINE a core finishes a run of
 * accesses before it gives the cache line up; without it, the core queues again for each write.
 */
#include "simulated_atomics.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ucontext.h>

#include "scalable_counters.h"

enum { STACK_BYTES = 64 << 10, CLOCK_NS = 25, TIME_SLICE_NS = 1000000, MOST_AHEAD_NS = 20000 };

typedef struct thread {
    ucontext_t context;
    struct sc_impl_thread_state own;
    enum access last; /* its latest access to the counter's cache line */
} thread;

static unsigned cores, per_core;
static double event_ns, hold_ns, end_ns;
static bool keeps_line;

static sc_counter *counter;
static thread *threads;
static double *clocks;
static ucontext_t scheduler;
static int running = -1, line_owner = -1;
static double line_free_at;

/* These cover only the second half of the run, when the step has had time to settle. */
static uint64_t events, exact_events;
static double writes;

/* Threads that share a core take time slices in turn. */
static void wait_for_core(int index)
{
    unsigned slice = (unsigned)(clocks[index] / TIME_SLICE_NS);
    unsigned wait = (index / cores + per_core - slice % per_core) % per_core;
    if (wait > 0)
        clocks[index] = (double)(slice + wait) * TIME_SLICE_NS;
}

static void let_earlier_threads_run(void)
{
    wait_for_core(running);
    swapcontext(&threads[running].context, &scheduler);
}

void await_line(const volatile void *word, enum access access)
{
    if (running < 0 ||
        (uintptr_t)word / SC_IMPL_CACHE_LINE != (uintptr_t)&counter->events / SC_IMPL_CACHE_LINE)
        return;
    enum access last = threads[running].last;
    threads[running].last = access;
    bool needs_no_transfer =
        keeps_line || access == LOADING || (access == STORING && last == STORING);
    if (last != NO_ACCESS && needs_no_transfer)
        return;
    let_earlier_threads_run();
    if (line_owner != running % (int)cores)
        clocks[running] = line_free_at = fmax(clocks[running], line_free_at) + hold_ns;
    line_owner = running % (int)cores;
}

int simulated_clock(struct timespec *now)
{
    long ns = 0;
    if (running >= 0) {
        threads[running].last = NO_ACCESS;
        ns = (long)(clocks[running] += CLOCK_NS);
    }
    *now = (struct timespec){.tv_sec = 1 + ns / 1000000000, .tv_nsec = ns % 1000000000};
    return 0;
}

static void count_for_ever(void)
{
    for (double looked_at = 0;;) {
        if (clocks[running] > looked_at + MOST_AHEAD_NS) {
            let_earlier_threads_run();
            looked_at = clocks[running];
        }
        if (clocks[running] >= end_ns / 2 && clocks[running] < end_ns) {
            events++;
            exact_events += counter->gate == 0;
            writes += 1.0 / (counter->gate + 1);
        }
        threads[running].last = NO_ACCESS;
        sc_counter_inc(counter);
        clocks[running] += event_ns;
    }
}

static void start_thread(int index)
{
    thread *made = &threads[index];
    sc_seed((uint64_t)index);
    made->own = sc_impl_thread;
    made->own.writer_id = (uint16_t)index + 1;
    clocks[index] = drand48() * event_ns;
    wait_for_core(index);
    getcontext(&made->context);
    made->context.uc_stack = (stack_t){.ss_sp = malloc(STACK_BYTES), .ss_size = STACK_BYTES};
    makecontext(&made->context, count_for_ever, 0);
}

static int earliest(int count)
{
    int found = 0;
    double time = clocks[0];
    for (int index = 1; index < count; index++)
        if (clocks[index] < time)
            time = clocks[found = index];
    return found;
}

int main(int count, char **words)
{
    if (count != 7) {
        fputs("expected CORES THREADS_PER_CORE EVENT_NS HOLD_NS KEEPS_LINE MILLISECONDS\n", stderr);
        return 2;
    }
    cores = (unsigned)atoi(words[1]);
    per_core = (unsigned)atoi(words[2]);
    event_ns = atof(words[3]);
    hold_ns = atof(words[4]);
    keeps_line = atoi(words[5]);
    end_ns = 1e6 * atof(words[6]);

    int thread_count = (int)(cores * per_core);
    threads = calloc(thread_count, sizeof *threads);
    clocks = calloc(thread_count, sizeof *clocks);
    counter = sc_counter_new(NULL);
    sc_counter_add(counter, 1000000000); /* so that the bound on error allows every step */
    for (int index = 0; index < thread_count; index++)
        start_thread(index);

    while (clocks[running = earliest(thread_count)] < end_ns) {
        sc_impl_thread = threads[running].own;
        swapcontext(&scheduler, &threads[running].context);
        threads[running].own = sc_impl_thread;
    }
    printf("{\"events_per_second\": %g, \"step\": %g, \"exact_share\": %g}\n",
           2e9 * (double)events / end_ns, events ? (double)events / writes : 0,
           events ? (double)exact_events / (double)events : 0);
    return 0;
}
