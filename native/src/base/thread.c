/* Seeding each thread's generator, and the *thread slots* that give each live thread its own
 * cell in every LocalCounter. instruments/counter/local.c has the overview of those cells. */
#include "base/thread.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

#include "base/words.h"
#include "os/system.h"

__thread struct sc_impl_thread_state sc_impl_thread SC_IMPL_TLS_MODEL;

static uint64_t slots_taken[SC_MAX_SLOTS / 64];
uint64_t sc_thread_slot_limit;
static pthread_key_t slot_key; /* holds slot + 1 */
static bool have_slot_key;

uint64_t sc_impl_entropy(void)
{
    int saved_errno = errno; /* we may be inside a signal handler */
    uint64_t entropy;
    if (!sc_os_random(&entropy, sizeof entropy)) {
        /* Early in boot, or under a strict sandbox. */
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        entropy = scramble((uint64_t)now.tv_sec << 30 | (uint64_t)now.tv_nsec);
        entropy = scramble(entropy ^ (uintptr_t)&sc_impl_thread ^ (uint64_t)getpid() << 40);
    }
    errno = saved_errno;
    return entropy;
}

void sc_seed(uint64_t seed)
{
    uint64_t state = scramble(seed);
    sc_impl_thread.random = state != 0 ? state : 1;
}

uint16_t sc_thread_writer_id(void)
{
    /* Do not use the thread's generator, since two workers may well be given the same seed. */
    if (sc_impl_thread.writer_id == 0)
        sc_impl_thread.writer_id = (uint16_t)(sc_impl_entropy() % UINT16_MAX + 1);
    return sc_impl_thread.writer_id;
}

static void free_slot(unsigned slot)
{
    /* Release hands this thread's last plain writes to the slot's next owner. */
    __atomic_fetch_and(&slots_taken[slot / 64], ~(UINT64_C(1) << slot % 64), __ATOMIC_RELEASE);
}

static int take_lowest_slot(void)
{
    for (unsigned index = 0; index < SC_MAX_SLOTS / 64; index++) {
        uint64_t seen = LOAD(&slots_taken[index]);
        while (seen != UINT64_MAX) {
            unsigned bit = (unsigned)__builtin_ctzll(~seen);
            if (PUBLISH(&slots_taken[index], &seen, seen | UINT64_C(1) << bit))
                return (int)(index * 64 + bit);
        }
    }
    return -1;
}

int sc_thread_take_slot(void)
{
    if (!have_slot_key)
        return -1;
    /* Block signals, because a handler that counted halfway through would take a second slot,
     * and one of the two would never be freed. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int slot = (int)(uintptr_t)pthread_getspecific(slot_key) - 1;
    if (slot < 0 && (slot = take_lowest_slot()) >= 0) {
        raise_to(&sc_thread_slot_limit, (uint64_t)slot + 1);
        if (pthread_setspecific(slot_key, (void *)(uintptr_t)(slot + 1)) != 0) {
            free_slot((unsigned)slot);
            slot = -1;
        }
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return slot;
}

static void on_thread_exit(void *value)
{
    /* If a later destructor counts, it takes a slot again, and this function runs again. */
    STORE(&sc_impl_thread.block, 0);
    free_slot((unsigned)(uintptr_t)value - 1);
}

static void on_fork_in_child(void)
{
    sc_impl_thread.random = 0;
    sc_impl_thread.writer_id = 0;
    /* Only the thread that forked exists in the child, so every other slot is free. */
    memset(slots_taken, 0, (sc_thread_slot_limit + 63) / 64 * sizeof *slots_taken);
    unsigned own = have_slot_key ? (unsigned)(uintptr_t)pthread_getspecific(slot_key) : 0;
    if (own != 0)
        slots_taken[(own - 1) / 64] |= UINT64_C(1) << (own - 1) % 64;
}

/* The key is created at load time so that it is likely to be among the process's first 32. For
 * any later key glibc's pthread_setspecific allocates, which a signal handler must not do. */
__attribute__((constructor)) static void on_load(void)
{
    have_slot_key = pthread_key_create(&slot_key, on_thread_exit) == 0;
    pthread_atfork(NULL, NULL, on_fork_in_child);
}
