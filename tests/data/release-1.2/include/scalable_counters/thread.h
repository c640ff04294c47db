/* The state that each thread keeps: a random number generator, and where its cells are. */
#ifndef SCALABLE_COUNTERS_THREAD_H
#define SCALABLE_COUNTERS_THREAD_H

#include "base.h"

/* Seeds the calling thread's generator, so that the same calls make the same random choices
 * again. Any number is a valid seed, and other threads are not affected. Without this, each
 * thread seeds itself from the operating system. A forked child always does, unless it calls
 * this again. */
SC_API void sc_seed(uint64_t seed);

struct sc_impl_thread_state {
    uint64_t random;      /* 0 until seeded */
    uint32_t block;       /* the block of its cell in every LocalCounter; 0 if no slot */
    uint32_t offset;      /* of its cell within that block, in bytes */
    uint16_t writer_id;   /* tells this thread from others, in any process; 0 until needed */
    uint8_t small_streak; /* see sc_impl_inc_small_count */
    uint64_t collisions;  /* failed compare-and-swaps, for benchmarks */
    char *rseq_area;      /* see restartable.h; NULL until needed, or if there is none */
};

/* The initial-exec model makes an access one instruction, and never allocates inside a signal
 * handler. Only glibc supports it in libraries that are loaded by dlopen. */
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

/* Draws without checking that the thread is seeded, to keep that check off the fast paths. An
 * unseeded thread draws 0. That passes every test of chance, so the event reaches a slow path,
 * which seeds the thread and draws again. */
static inline uint64_t sc_impl_random_unchecked(void)
{
    return sc_impl_next_random(&sc_impl_thread.random);
}

static inline uint64_t sc_impl_random(void)
{
    if (SC_IMPL_RARELY(sc_impl_thread.random == 0))
        sc_impl_thread.random = sc_impl_entropy();
    return sc_impl_random_unchecked();
}

#endif
