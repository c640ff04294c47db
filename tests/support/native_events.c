/* Events from C, through the header, for tests to call with no GIL. */
#include <pthread.h>
#include <scalable_counters.h>
#include <string.h>

void count(sc_counter *counter, uint64_t events)
{
    while (events-- > 0)
        sc_counter_inc(counter);
}

void count_in_pairs(sc_counter *counter, uint64_t events)
{
    for (; events >= 2; events -= 2)
        sc_counter_add(counter, 2);
}

void count_locally(sc_local_counter *counter, uint64_t events)
{
    while (events-- > 0)
        sc_local_counter_inc(counter);
}

static void *count_once(void *counter)
{
    count_locally(counter, 1);
    return NULL;
}

/* Starts `threads` in all, eight at a time. */
void count_in_short_lived_threads(sc_local_counter *counter, uint64_t threads)
{
    pthread_t alive[8];
    while (threads > 0) {
        int started = 0;
        for (; started < 8 && threads > 0; threads--)
            started += pthread_create(&alive[started], NULL, count_once, counter) == 0;
        while (started > 0)
            pthread_join(alive[--started], NULL);
    }
}

/* Forces a counter into a state that counting would reach only by chance. */
void set_state(sc_counter *counter, uint64_t state)
{
    counter->state = state;
    counter->steps = counter->step_variance = 0;
}

/* Forces an Adaptive counter to sample with this step, as contention would. */
void set_step(sc_counter *counter, uint64_t step)
{
    counter->gate = (uint16_t)(step - 1);
    double gap = (double)step;
    uint64_t bits;
    memcpy(&bits, &gap, sizeof bits);
    counter->inexact = bits >> 32;
}
