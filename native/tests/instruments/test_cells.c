/* Threads' cells and generators, as threads and processes come and go. */
#include <errno.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/thread.h"
#include "scalable_counters.h"
#include "threads_at_work.h"

static sc_local_counter *counter;
static pthread_barrier_t all_alive;

static void in_threads(int count, void *(*work)(void *), void *argument)
{
    pthread_t threads[count];
    pthread_attr_t small;
    CHECK(pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, 1 << 20) == 0);
    for (int index = 0; index < count; index++)
        CHECK(pthread_create(&threads[index], &small, work, argument) == 0);
    for (int index = 0; index < count; index++)
        CHECK(pthread_join(threads[index], NULL) == 0);
    pthread_attr_destroy(&small);
}

static void *count_once(void *unused)
{
    sc_local_counter_inc(counter);
    return unused;
}

static void check_total(uint64_t events)
{
    sc_reading reading = sc_local_counter_reset(counter);
    CHECK(reading.exact && reading.count == events);
}

static void short_lived_threads_share_a_few_cells(void)
{
    enum { THREADS = SLOWED ? 400 : 4000, AT_ONCE = 8 };
    for (int started = 0; started < THREADS; started += AT_ONCE)
        in_threads(AT_ONCE, count_once, NULL);
    check_total(THREADS);
    CHECK(sc_thread_slots_used() <= AT_ONCE && counter->blocks[0][2] == NULL);
}

static pthread_key_t later_key;

static void count_in_destructor(void *unused)
{
    (void)unused;
    CHECK(sc_impl_thread.block == 0); /* it may be another thread's by now */
    sc_local_counter_inc(counter);
}

static void *count_now_and_at_exit(void *unused)
{
    CHECK(pthread_setspecific(later_key, &later_key) == 0);
    return count_once(unused);
}

static void a_destructor_that_runs_after_ours_still_counts(void)
{
    CHECK(pthread_key_create(&later_key, count_in_destructor) == 0);
    for (int round = 0; round < 20; round++)
        in_threads(4, count_now_and_at_exit, NULL);
    check_total(2 * 20 * 4);
    CHECK(sc_thread_slots_used() <= 8);
}

static void *count_beside_all_the_others(void *unused)
{
    sc_local_counter_inc(counter);
    pthread_barrier_wait(&all_alive);
    struct sc_impl_cell *own =
        sc_impl_own_cell_in(ACQUIRE(&counter->blocks[0][sc_impl_thread.block]));
    CHECK(LOAD(&own->events) - LOAD(&own->events_at_reset) == 1);
    sc_local_counter_add(counter, 2);
    return unused;
}

static void every_live_thread_has_a_cell_of_its_own(void)
{
    enum { THREADS = SLOWED ? 80 : 300 }; /* past the first blocks */
    CHECK(pthread_barrier_init(&all_alive, NULL, THREADS) == 0);
    in_threads(THREADS, count_beside_all_the_others, NULL);
    pthread_barrier_destroy(&all_alive);
    CHECK(sc_thread_slots_used() == THREADS);
    check_total(3 * THREADS);
}

static void *take_a_slot_and_wait(void *unused)
{
    sc_local_counter_inc(counter);
    pthread_barrier_wait(&all_alive);
    pthread_barrier_wait(&all_alive);
    return unused;
}

static void a_forked_child_reuses_the_cells_of_threads_left_behind(void)
{
    pthread_t other;
    CHECK(pthread_barrier_init(&all_alive, NULL, 2) == 0);
    CHECK(pthread_create(&other, NULL, take_a_slot_and_wait, NULL) == 0);
    pthread_barrier_wait(&all_alive);
    pid_t child = fork();
    if (child == 0) {
        sc_local_counter_inc(counter);
        check_total(2);
        _exit(sc_thread_take_slot());
    }
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
    pthread_barrier_wait(&all_alive);
    CHECK(pthread_join(other, NULL) == 0);
    check_total(1);
}

static void *draw_into(void *draws)
{
    static uint64_t next;
    ((uint64_t *)draws)[ORDERED_ADD(&next, 1)] = sc_impl_random();
    return NULL;
}

static void new_threads_draw_different_numbers(void)
{
    uint64_t draws[4];
    sc_seed(1);
    draw_into(draws);
    in_threads(3, draw_into, draws);
    for (int one = 0; one < 4; one++)
        for (int other = 0; other < one; other++)
            CHECK(draws[one] != draws[other]);
}

static void only_a_made_scheme_is_accepted(void)
{
    sc_scheme scheme = {0};
    CHECK(sc_counter_new(&scheme) == NULL && errno == EINVAL);
    sc_scheme_morris(&scheme, 2, 8);
    scheme.top++;
    errno = 0;
    CHECK(sc_local_counter_new(&scheme) == NULL && errno == EINVAL);
    sc_scheme_adaptive(&scheme, 0.01, 1024);
    CHECK(sc_local_counter_new(&scheme) == NULL);
    sc_counter_free(NULL);
    sc_local_counter_free(NULL);
}

int main(void)
{
    counter = sc_local_counter_new(NULL);
    RUN(short_lived_threads_share_a_few_cells());
    RUN(a_destructor_that_runs_after_ours_still_counts());
    RUN(every_live_thread_has_a_cell_of_its_own());
    RUN(a_forked_child_reuses_the_cells_of_threads_left_behind());
    RUN(new_threads_draw_different_numbers());
    RUN(only_a_made_scheme_is_accepted());
    sc_local_counter_free(counter);
    return 0;
}
