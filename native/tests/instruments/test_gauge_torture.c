/* The promises that every gauge makes, under threads, removals, signals, forks and kills. */
#include <signal.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "instruments/gauge/gauge.h"
#include "pool/file.h"
#include "threads_at_work.h"

enum { WRITERS = 3, BATCH = 100 };

/* The gauge under test. Signal handlers need it too. */
static sc_pool *pool;
static sc_family *family;
static sc_gauge *gauge;
static sc_combine combine;
static bool keep_dead;

static double value(void)
{
    double found;
    CHECK(sc_gauge_read(gauge, &found) == SC_OK);
    return found;
}

static double own_value(void)
{
    double found;
    CHECK(sc_impl_gauge_read_own(gauge, 0, &found) == SC_OK);
    return found;
}

static void raise_by_a_batch(void *unused)
{
    (void)unused;
    for (int round = 0; round < BATCH; round++)
        CHECK(sc_gauge_add(gauge, 3) == SC_OK && sc_gauge_add(gauge, -2) == SC_OK);
}

static void wait_for(pid_t child)
{
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

static void find_gauge(void)
{
    CHECK(sc_family_gauge(family, (sc_text[]){sc_text_of("/")}, 1, &gauge) == SC_OK);
}

static void loses_no_update(void)
{
    thread_group writers;
    start_threads(&writers, WRITERS, raise_by_a_batch, NULL);
    WAIT_UNTIL(!(value() < 0) && ACQUIRE(&writers.calls) >= (SLOWED ? 50 : 500));
    uint64_t batches = stop_threads(&writers);
    CHECK(sc_gauge_add(gauge, NAN) == SC_BAD_VALUE && sc_gauge_set(gauge, NAN) == SC_BAD_VALUE);
    CHECK_NEAR(value(), batches * BATCH, 0);
}

static uint64_t add_in(uint64_t epoch, double amount)
{
    struct sc_pool_memory *pool_memory = gauge_pool_memory(gauge);
    return gauge_add_in_epoch(gauge, pool_memory, share_of_own_slot(gauge, pool_memory), amount,
                              epoch);
}

static void track_a_batch(void *unused)
{
    (void)unused;
    for (int round = 0; round < BATCH; round++) {
        uint64_t epoch;
        while ((epoch = add_in(NO_EPOCH, 1)) == NO_EPOCH)
            CHECK(sc_gauge_add(gauge, 0) == SC_OK);
        add_in(epoch, -1);
        double seen = value();
        CHECK(!(seen < 0 || seen > 2));
    }
}

static void remove_and_make_again(void *unused)
{
    (void)unused;
    sc_gauge *again;
    CHECK(sc_family_clear(family) == SC_OK);
    CHECK(sc_family_gauge(family, (sc_text[]){sc_text_of("/")}, 1, &again) == SC_OK);
    CHECK(again == gauge);
}

static void tracks_through_removals(void)
{
    /* Too few removals for the short generation to wrap, however long a tracker stalls. */
    thread_group trackers;
    start_threads(&trackers, 2, track_a_batch, NULL);
    for (int round = 0; round < (SLOWED ? 100 : 1000); round++) {
        remove_and_make_again(NULL);
        if (round % 20 == 0)
            nap();
    }
    stop_threads(&trackers);
    CHECK(own_value() == 0);
}

static uint64_t signals;

static void write_in_handler(int number)
{
    (void)number;
    CHECK(sc_gauge_add(gauge, 1) == SC_OK && value() >= 1);
    ORDERED_ADD(&signals, 1);
}

static void writes_inside_a_signal_handler(void)
{
    signals = 0;
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = write_in_handler}, NULL) == 0);
    struct timeval often = {.tv_usec = SLOWED ? 1000 : 100};
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){often, often}, NULL) == 0);
    /* The first write is a handler's, and may interrupt the opening of another pool. */
    for (sc_pool *other; ACQUIRE(&signals) == 0; sc_pool_close(other))
        CHECK(sc_impl_pool_map_anonymous(&(sc_pool_options){.max_bytes = 4096}, &other) == SC_OK);
    uint64_t batches = 0;
    for (; ACQUIRE(&signals) < (SLOWED ? 20 : 100); batches++)
        raise_by_a_batch(NULL);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL) == 0);
    CHECK(signal(SIGALRM, SIG_IGN) != SIG_ERR);
    CHECK_NEAR(value(), batches * BATCH + signals, 0);
}

static void writes_in_children_forked_while_threads_write(void)
{
    enum { CHILDREN = 3 };
    thread_group writers;
    start_threads(&writers, WRITERS, raise_by_a_batch, NULL);
    for (int round = 0; round < CHILDREN; round++) {
        pid_t child = fork();
        if (child == 0) {
            raise_by_a_batch(NULL);
            CHECK(combine == SC_COMBINE_NONE || own_value() == BATCH);
            _exit(0);
        }
        wait_for(child);
    }
    uint64_t batches = stop_threads(&writers);
    CHECK_NEAR(own_value(), (batches + (combine == SC_COMBINE_NONE ? CHILDREN : 0)) * BATCH, 0);
    if (combine == SC_COMBINE_SUM)
        CHECK_NEAR(value(), (batches + (keep_dead ? CHILDREN : 0)) * BATCH, 0);
}

/* The threads of each child race to take over the last child's share. */
static void racing_threads_begin_a_share_once(void)
{
    if (combine != SC_COMBINE_SUM)
        return;
    double total = 0;
    for (int round = 0; round < (SLOWED ? 5 : 50); round++) {
        int ends[2];
        CHECK(pipe(ends) == 0);
        pid_t child = fork();
        if (child == 0) {
            thread_group writers;
            start_threads(&writers, WRITERS, raise_by_a_batch, NULL);
            double added = (double)stop_threads(&writers) * BATCH;
            CHECK(write(ends[1], &added, sizeof added) == sizeof added);
            _exit(0);
        }
        close(ends[1]);
        double added;
        CHECK(read(ends[0], &added, sizeof added) == sizeof added);
        close(ends[0]);
        wait_for(child);
        total += keep_dead ? added : 0;
        CHECK_NEAR(value(), total, 0);
    }
}

int main(void)
{
    static void (*const trials[])(void) = {
        loses_no_update, tracks_through_removals, writes_inside_a_signal_handler,
        writes_in_children_forked_while_threads_write, racing_threads_begin_a_share_once};
    CHECK((gauge = sc_gauge_new()) != NULL);
    RUN(loses_no_update());
    sc_gauge_free(gauge);
    for (int mode = 1; mode < 2 * (SC_COMBINE_EACH + 1); mode++) {
        combine = (sc_combine)(mode / 2);
        keep_dead = mode % 2 == 0;
        for (size_t trial = 0; trial < sizeof trials / sizeof *trials; trial++) {
            fprintf(stderr, "combine %d, keep_dead %d, trial %zu\n", combine, keep_dead, trial);
            sc_pool_options options = {.max_bytes = 1 << 20};
            CHECK(sc_impl_pool_map_anonymous(&options, &pool) == SC_OK);
            CHECK(sc_pool_gauge_family(pool, "g", (const char *[]){"route"}, 1, combine, keep_dead,
                                       "", &family) == SC_OK);
            find_gauge();
            trials[trial]();
            sc_family_free(family);
            sc_pool_close(pool);
        }
    }
    return 0;
}
