#ifndef SC_SIPHASH_H
#define SC_SIPHASH_H

#include "scalable_counters/base.h"

/* SipHash-1-3, by Aumasson and Bernstein. Without the key, no one can make inputs collide. */
SC_API uint64_t sc_impl_siphash(uint64_t key0, uint64_t key1, const void *bytes, size_t size);

struct siphash_input {
    uint64_t key0;
    const void *bytes;
    size_t size;
};

/* Sets each hash to what sc_impl_siphash gives for its input. Where the processor has wide vectors,
 * it works on several short inputs at once. */
void sc_siphash_many(const struct siphash_input *inputs, size_t count, uint64_t key1,
                     uint64_t *hashes);

/* SipHash-2-4 with its 128-bit result. It is slower, and has a wider margin of safety. */
void sc_siphash_128(uint64_t key0, uint64_t key1, const void *bytes, size_t size, uint64_t hash[2]);

#endif
