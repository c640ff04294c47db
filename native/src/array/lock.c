/*
 * The lock of a private array.
 *
 * A pthread mutex that another thread held at a fork would stay held in the child for ever. This
 * lock's word names the holder's generation of process, so in a child it simply reads as free.
 */
#include "array/lock.h"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/words.h"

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

void sc_word_lock(uint32_t *word)
{
    /* One who has slept cannot know whether others still do, and so keeps the flag up. */
    for (uint32_t wanted = held;;) {
        uint32_t seen = LOAD(word);
        if ((seen | WAITERS) != (held | WAITERS)) {
            if (PUBLISH(word, &seen, wanted))
                return;
        } else if (COMPARE_AND_SWAP(word, &seen, held | WAITERS)) {
            syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, held | WAITERS, NULL);
            wanted = held | WAITERS;
        }
    }
}

void sc_word_unlock(uint32_t *word)
{
    if (ORDERED_EXCHANGE(word, 0) & WAITERS)
        syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1);
}
