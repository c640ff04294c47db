/* What each thread keeps for itself: a generator, and the place of its cells. */
#ifndef SCALABLE_COUNTERS_THREAD_H
#define SCALABLE_COUNTERS_THREAD_H

#include "base.h"

/* Seeds the calling thread's generator, so that its run repeats. Without this, each thread and
 * each forked child seeds itself from the operating system. */
SC_API void sc_seed(uint64_t seed);

struct sc_impl_thread_state {
    uint64_t random;     /* 0 until seeded */
    uint32_t block;      /* where its cell is in every LocalCounter; 0 until it has a slot */
    uint32_t offset;     /* within that block, in bytes */
    uint16_t name;       /* tells this writer from others, in any process; 0 until needed */
    uint64_t collisions; /* failed compare-and-swaps, for benchmarks */
    char *rseq_area;     /* see restartable.h; NULL until needed, or if there is none */
};

/* initial-exec makes an access one instruction, and never allocates inside a signal handler.
 * Only glibc keeps room for it in libraries that are loaded late. */
#ifdef __GLIBC__
#define SC_IMPL_TLS_MODEL __attribute__((tls_model("initial-exec")))
#else
#define SC_IMPL_TLS_MODEL
#endif

SC_API __thread struct sc_impl_thread_state sc_impl_thread SC_IMPL_TLS_MODEL;
SC_API uint64_t sc_impl_entropy(void);

/* Wang Yi's wyrand: a Weyl sequence, scrambled by one wide multiplication. */
static inline uint64_t sc_impl_next_random(uint64_t *state)
{
    uint64_t now = *state;
    *state = now + UINT64_C(0xa0761d6478bd642f);
#ifdef __x86_64__
    /* Left to itself, gcc passes the product through the stack in a busy loop. */
    uint64_t low = now ^ UINT64_C(0xe7037ed1a0b428db), high;
    __asm__("mulq %2" : "+a"(low), "=d"(high) : "r"(now) : "cc");
    return high ^ low;
#else
    sc_impl_wide product = (sc_impl_wide)now * (now ^ UINT64_C(0xe7037ed1a0b428db));
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
#endif
}

/* For hot paths, which have no time to ask whether the thread is seeded. If it is not, this gives
 * 0. That wins every draw, so it reaches the slow path, which seeds the thread and draws anew. */
static inline uint64_t sc_impl_quick_random(void)
{
    return sc_impl_next_random(&sc_impl_thread.random);
}

static inline uint64_t sc_impl_random(void)
{
    if (SC_IMPL_RARELY(sc_impl_thread.random == 0))
        sc_impl_thread.random = sc_impl_entropy();
    return sc_impl_quick_random();
}

#endif
