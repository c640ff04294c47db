/* Processes that observe in one histogram of a pool. Usage: histogram_race POOL_FILE
 *
 * Answers each line "NAME PROCESSES EVENTS" with the nanoseconds that an event took, across all. */
#define _GNU_SOURCE
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <scalable_counters.h>

enum { VALUES = 1 << 16 };

static double values[VALUES];

static double nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static void move_to_own_core(int worker)
{
    cpu_set_t allowed, own;
    sched_getaffinity(0, sizeof allowed, &allowed);
    CPU_ZERO(&own);
    for (int core = 0, passed = 0; core < CPU_SETSIZE; core++)
        if (CPU_ISSET(core, &allowed) && passed++ == worker)
            CPU_SET(core, &own);
    sched_setaffinity(0, sizeof own, &own);
}

static double race(sc_histogram *histogram, int processes, long events)
{
    double start = nanoseconds() + 5e6; /* time for all to be ready */
    for (int worker = 0; worker < processes; worker++)
        if (fork() == 0) {
            move_to_own_core(worker);
            while (nanoseconds() < start)
                continue;
            for (long event = 0; event < events; event++)
                sc_histogram_observe(histogram, values[(event + 1000 * worker) % VALUES]);
            _exit(0);
        }
    while (wait(NULL) > 0)
        continue;
    return (nanoseconds() - start) / (double)(processes * events);
}

int main(int count, char **arguments)
{
    for (int at = 0; at < VALUES; at++)
        values[at] = 10 * drand48() * drand48() * drand48() * drand48();
    sc_pool *pool;
    sc_histogram *histogram;
    if (count != 2 || sc_pool_open_path(arguments[1], NULL, &pool) != SC_OK)
        return 2;
    char name[64];
    int processes;
    for (long events; scanf("%63s %d %ld", name, &processes, &events) == 3; fflush(stdout)) {
        if (sc_pool_histogram(pool, name, NULL, NULL, &histogram) != SC_OK)
            return 1;
        printf("%g\n", race(histogram, processes, events));
    }
    return 0;
}
