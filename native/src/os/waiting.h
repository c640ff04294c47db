/* Sleeping until another thread of this process changes a word. */
#ifndef SC_OS_WAITING_H
#define SC_OS_WAITING_H

#include "os/system.h"

#ifndef SC_OS_POSIX

#include <sys/syscall.h>
#include <unistd.h>

enum { FUTEX_WAIT_PRIVATE = 128, FUTEX_WAKE_PRIVATE = 129 }; /* musl has no <linux/futex.h> */

/* Sleeps if the word holds `value`. It may return early, so the caller must look again. */
static inline void sc_os_wait(uint32_t *word, uint32_t value)
{
    syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, value, NULL);
}

/* Wakes one of the threads that are waiting for the word. */
static inline void sc_os_wake_one(uint32_t *word)
{
    syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1);
}

#else

#include <time.h>

/* POSIX has no futex, and its condition variables do not survive a fork. So a waiter polls. */
static inline void sc_os_wait(uint32_t *word, uint32_t value)
{
    if (SC_IMPL_LOAD(word) == value)
        nanosleep(&(struct timespec){.tv_nsec = 20000}, NULL);
}

static inline void sc_os_wake_one(uint32_t *word)
{
    (void)word;
}

#endif
#endif
