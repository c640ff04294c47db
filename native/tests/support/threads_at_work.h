/* Threads that run at the same moment, as far as the machine allows. */
#ifndef SC_THREADS_AT_WORK_H
#define SC_THREADS_AT_WORK_H

#include <pthread.h>
#include <sched.h>
#include <time.h>

#include "base/words.h"
#include "check.h"

enum { MOST_WORKERS = 4 };

/* How long WAIT_UNTIL waits. It is long, because its only purpose is to turn a hang into a
 * failure. */
#define PATIENCE_NS UINT64_C(240000000000)

typedef struct thread_group {
    void (*work)(void *); /* called again and again */
    void *argument;
    int size, stop;
    uint64_t calls, collisions;
    pthread_t threads[MOST_WORKERS];
} thread_group;

static inline uint64_t clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static inline void nap(void)
{
    nanosleep(&(struct timespec){.tv_nsec = 200000}, NULL);
}

static inline cpu_set_t allowed_cores(void)
{
    cpu_set_t cores;
    CHECK(sched_getaffinity(0, sizeof cores, &cores) == 0);
    return cores;
}

static inline bool has_two_cores(void)
{
    cpu_set_t cores = allowed_cores();
    return CPU_COUNT(&cores) >= 2;
}

static inline void *work_until_stopped(void *argument)
{
    thread_group *group = argument;
    do {
        group->work(group->argument);
        ORDERED_ADD(&group->calls, 1);
        ORDERED_ADD(&group->collisions, sc_impl_thread.collisions);
        sc_impl_thread.collisions = 0;
    } while (!ACQUIRE(&group->stop));
    return NULL;
}

/* Starts `size` threads that call `work` until they are stopped. They are pinned to the cores in
 * turn, since a busy machine might otherwise run them all on one. */
static inline void start_threads(thread_group *group, int size, void (*work)(void *),
                                 void *argument)
{
    *group = (thread_group){.work = work, .argument = argument, .size = size};
    cpu_set_t cores = allowed_cores(), one;
    for (int index = 0, core = -1; index < size; index++) {
        do
            core = (core + 1) % CPU_SETSIZE;
        while (!CPU_ISSET(core, &cores));
        CPU_ZERO(&one);
        CPU_SET(core, &one);
        CHECK(pthread_create(&group->threads[index], NULL, work_until_stopped, group) == 0);
        CHECK(pthread_setaffinity_np(group->threads[index], sizeof one, &one) == 0);
    }
}

/* Stops and joins the threads. Returns how many times they called `work` in all. */
static inline uint64_t stop_threads(thread_group *group)
{
    ORDERED_EXCHANGE(&group->stop, 1);
    for (int index = 0; index < group->size; index++)
        CHECK(pthread_join(group->threads[index], NULL) == 0);
    return group->calls;
}

#define WAIT_UNTIL(condition)                                                                      \
    for (uint64_t began_ = clock_ns(); !(condition); nap())                                        \
        if (clock_ns() - began_ > PATIENCE_NS)                                                     \
    FAIL("never happened: %s", #condition)

#endif
