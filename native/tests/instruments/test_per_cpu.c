/* PerCPU stays exact, with restartable sequences, without them, and with writers of both sorts. */
#include <signal.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "forking.h"
#include "instruments/counter/counter.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/counter/counter_reading.h"
#include "instruments/per_cpu.h"
#include "threads_at_work.h"

enum { WRITERS = 6, BATCH = 1000, BATCHES = SLOWED ? 300 : 10000 };

static struct {
    uint64_t finished[WRITERS], in_handlers;
    int stop;
} *shared;

static sc_counter *counter;

static void *zeroed_and_shared(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

static void start(uint32_t processors)
{
    struct series_plan plan = {.processors = processors};
    sc_scheme_per_cpu(&plan.scheme);
    sc_counter_make(counter = zeroed_and_shared(sc_counter_size(&plan)), &plan);
    shared = zeroed_and_shared(sizeof *shared);
}

static void count_in_handler(int number)
{
    (void)number;
    sc_counter_inc(counter);
    ORDERED_ADD(&shared->in_handlers, 1);
}

/* Every third writer has no restartable sequences, whatever the others have. */
static pid_t start_writer(int index, bool signalled)
{
    pid_t child = fork_mortal();
    if (child > 0)
        return child;
    if (index % 3 == 2)
        sc_impl_thread.rseq_area = NULL, sc_impl_rseq_offset = 0;
    struct timeval often = {.tv_usec = signalled ? (SLOWED ? 1000 : 50) : 0};
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = count_in_handler}, NULL) == 0);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){often, often}, NULL) == 0);
    while (!ACQUIRE(&shared->stop)) {
        for (int events = 0; events < BATCH; events += 4) {
            sc_counter_inc(counter);
            sc_counter_add(counter, 3);
        }
        ORDERED_ADD(&shared->finished[index], BATCH);
    }
    CHECK(signal(SIGALRM, SIG_IGN) != SIG_ERR);
    _exit(0);
}

static void move_to_any_core(pid_t writer)
{
    cpu_set_t allowed = allowed_cores(), one;
    int core = -1;
    for (uint64_t left = sc_impl_random() % (uint64_t)CPU_COUNT(&allowed) + 1; left > 0;) {
        core++;
        left -= CPU_ISSET(core, &allowed) != 0;
    }
    CPU_ZERO(&one);
    CPU_SET(core, &one);
    CHECK(sched_setaffinity(writer, sizeof one, &one) == 0);
}

static uint64_t finished(void)
{
    uint64_t sum = ACQUIRE(&shared->in_handlers);
    for (int index = 0; index < WRITERS; index++)
        sum += ACQUIRE(&shared->finished[index]);
    return sum;
}

static void stays_exact_through_moves_signals_and_resets(uint32_t processors)
{
    start(processors);
    pid_t writers[WRITERS];
    for (int index = 0; index < WRITERS; index++)
        writers[index] = start_writer(index, true);
    uint64_t taken = 0, last = 0;
    for (int moves = 0; moves < 100 || finished() < (uint64_t)WRITERS * BATCHES * BATCH; moves++) {
        move_to_any_core(writers[moves % WRITERS]);
        sc_reading part = sc_counter_reset(counter), all = sc_impl_counter_read_lifetime(counter);
        taken += part.count;
        CHECK(part.exact && all.exact && all.count >= last && all.count >= taken);
        last = all.count;
        nap();
    }
    ORDERED_EXCHANGE(&shared->stop, 1);
    for (int index = 0, status; index < WRITERS; index++)
        CHECK(waitpid(writers[index], &status, 0) == writers[index] && status == 0);
    CHECK(shared->in_handlers > 0);
    CHECK_NEAR(taken + sc_counter_read(counter).count, finished(), 0);

    uint64_t plain = 0, atomic = 0;
    for (uint32_t cell = 0; cell < processors; cell++)
        plain += cells_of(counter)[cell].plain, atomic += cells_of(counter)[cell].atomic;
    CHECK(plain + atomic == finished() && atomic > 0 && (plain == 0 || sc_impl_rseq_offset != 0));
#ifdef SC_OS_RESTARTABLE
    CHECK(plain > 0 || sc_impl_rseq_offset == 0 || processors < sc_impl_processors());
#endif
}

static void a_kill_loses_nothing_that_was_counted(void)
{
    start(sc_impl_processors());
    for (uint64_t kills = 1; kills <= 30; kills++) {
        uint64_t earlier = finished();
        pid_t writer = start_writer((int)(kills % WRITERS), false);
        WAIT_UNTIL(finished() > earlier);
        CHECK(kill(writer, SIGKILL) == 0 && waitpid(writer, NULL, 0) == writer);
        sc_reading reading = sc_counter_read(counter);
        CHECK(reading.exact && reading.count - finished() <= kills * BATCH);
    }
}

/* Years of counting could fill the words that only rise, since no reset lowers them. */
static void full_words_take_no_more(sc_counter *full)
{
    if (full->processors == 0)
        full->state = UINT64_C(1) << 62;
    for (uint32_t cell = 0; cell < full->processors; cell++)
        cells_of(full)[cell].plain = cells_of(full)[cell].atomic =
            (UINT64_C(1) << 61) / full->processors;
    sc_counter_add(full, 2);
    sc_counter_reset(full);
    uint64_t state = full->state;
    struct processor_cell first = full->processors ? *cells_of(full) : (struct processor_cell){0};
    sc_counter_add(full, UINT32_MAX);
    CHECK(sc_counter_read(full).count == UINT32_MAX && full->state == state);
    CHECK(full->processors == 0 ||
          (cells_of(full)->plain == first.plain && cells_of(full)->atomic == first.atomic));
}

static void again_without_rseq(char **words)
{
    fputs("again, without rseq\n", stderr);
    CHECK(getenv("GLIBC_TUNABLES") == NULL || !strstr(getenv("GLIBC_TUNABLES"), "rseq=0"));
    CHECK(setenv("GLIBC_TUNABLES", "glibc.pthread.rseq=0", 1) == 0);
    execv("/proc/self/exe", words);
    FAIL("cannot run itself again");
}

int main(int count, char **words)
{
    (void)count;
    sc_seed(1);
    RUN(stays_exact_through_moves_signals_and_resets(sc_impl_processors()));
    RUN(stays_exact_through_moves_signals_and_resets(1));
    RUN(a_kill_loses_nothing_that_was_counted());
    start(1);
    RUN(full_words_take_no_more(counter));
    sc_counter *adaptive = sc_counter_new(NULL);
    RUN(full_words_take_no_more(adaptive));
    sc_counter_free(adaptive);
    if (sc_impl_rseq_offset != 0)
        again_without_rseq(words);
    return 0;
}
