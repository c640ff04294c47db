/*
 * The lock of a private array: a one-word mutex that survives fork.
 *
 * A pthread mutex that another thread held at a fork would stay locked in the child for ever, since
 * that thread does not exist there. So this lock's word says which process locked it:
 *
 *     31                               1      0
 *     +---------------------------------+---------+
 *     | the holder's fork depth, plus 1 | WAITERS |     0 when free
 *     +---------------------------------+---------+
 *
 * The lock counts as held only if those upper bits are this process's own. A child is one fork
 * deeper than its parent, so it treats a lock that it inherited as free. It may see the other
 * thread's call half done, but every cell holds a valid state.
 *
 * tests/array/test_array_sharing.py forks while a thread holds the lock.
 */
#include "array/lock.h"

#include <pthread.h>

#include "base/words.h"
#include "os/waiting.h"

enum { WAITERS = 1 };

static uint32_t held = 2; /* the word's value while this process holds the lock */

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
    /* A thread that has slept cannot know whether others are still asleep, so it takes the lock
     * with WAITERS set. */
    for (uint32_t wanted = held;;) {
        uint32_t seen = LOAD(word);
        if ((seen | WAITERS) != (held | WAITERS)) {
            if (PUBLISH(word, &seen, wanted))
                return;
        } else if (COMPARE_AND_SWAP(word, &seen, held | WAITERS)) {
            sc_os_wait(word, held | WAITERS);
            wanted = held | WAITERS;
        }
    }
}

void sc_word_unlock(uint32_t *word)
{
    if (ORDERED_EXCHANGE(word, 0) & WAITERS)
        sc_os_wake_one(word);
}
