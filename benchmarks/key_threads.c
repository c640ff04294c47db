/* Two threads count Zipf-distributed keys in one key counter, with or without a mutex round each
 * call. It prints the nanoseconds for each event. Usage: key_threads EVENTS_EACH WITH_MUTEX */
#include <math.h>
#include <pthread.h>
#include <scalable_counters.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { THREADS = 2, KEY_BYTES = 24, STREAM = 1 << 18 };

static sc_key_counter *counter;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long events_each;
static bool with_mutex;
static char streams[THREADS][STREAM][KEY_BYTES + 1];

static void *count(void *argument)
{
    char (*stream)[KEY_BYTES + 1] = argument;
    for (long event = 0; event < events_each; event++) {
        if (with_mutex)
            pthread_mutex_lock(&mutex);
        sc_key_counter_inc(counter, sc_key_text(stream[event % STREAM], KEY_BYTES), 1);
        if (with_mutex)
            pthread_mutex_unlock(&mutex);
    }
    return NULL;
}

static double nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return 1e9 * (double)now.tv_sec + (double)now.tv_nsec;
}

int main(int argc, char **argv)
{
    if (argc != 3 || sc_key_counter_new(10000, KEY_BYTES, &counter) != SC_OK)
        return 2;
    events_each = atol(argv[1]);
    with_mutex = atoi(argv[2]);
    /* A rank whose logarithm is uniform follows Zipf's law with the exponent 1. */
    for (int thread = 0; thread < THREADS; thread++)
        for (long at = 0; at < STREAM && at < events_each; at++)
            snprintf(streams[thread][at], KEY_BYTES + 1, "%024u", (unsigned)pow(1e6, drand48()));

    pthread_t threads[THREADS];
    double start = nanoseconds();
    for (int thread = 0; thread < THREADS; thread++)
        if (pthread_create(&threads[thread], NULL, count, streams[thread]) != 0)
            return 1;
    for (int thread = 0; thread < THREADS; thread++)
        pthread_join(threads[thread], NULL);
    printf("%g\n", (nanoseconds() - start) / (double)(THREADS * events_each));
    return sc_key_counter_total(counter) != (uint64_t)(THREADS * events_each);
}
