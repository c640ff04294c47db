/*
 * The lock of a private array.
 *
 * A pthread mutex that another thread held at a fork would stay held in the child for ever. This
 * lock's word names the holder's generation of process, so in a child it simply reads as free.
 */
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "array/cells.h"

enum { WAITERS = 1 };
enum { FUTEX_WAIT_PRIVATE = 128, FUTEX_WAKE_PRIVATE = 129 }; /* musl has no <linux/futex.h> */

static uint32_t held = 2; /* even, and higher in each forked child */

static void on_fork_in_child(void)
{
    held += 2;
}

__attribute__((constructor)) static void on_load(void)
{
    pthread_atfork(NULL, NULL, on_fork_in_child);
}

void sc_array_lock(sc_array *array)
{
    /* One who has slept cannot know whether others still do, and so keeps the flag up. */
    for (uint32_t wanted = held; !array->shared;) {
        uint32_t seen = LOAD(&array->lock);
        if ((seen | WAITERS) != (held | WAITERS)) {
            if (PUBLISH(&array->lock, &seen, wanted))
                return;
        } else if (SWAP(&array->lock, &seen, held | WAITERS)) {
            syscall(SYS_futex, &array->lock, FUTEX_WAIT_PRIVATE, held | WAITERS, NULL);
            wanted = held | WAITERS;
        }
    }
}

void sc_array_unlock(sc_array *array)
{
    if (!array->shared && ORDERED_EXCHANGE(&array->lock, 0) & WAITERS)
        syscall(SYS_futex, &array->lock, FUTEX_WAKE_PRIVATE, 1);
}
