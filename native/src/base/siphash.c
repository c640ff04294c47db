#include "base/siphash.h"

#include <string.h>

static uint64_t rotated(uint64_t word, int by)
{
    return word << by | word >> (64 - by);
}

static inline void mix(uint64_t v[4])
{
    v[0] += v[1];
    v[2] += v[3];
    v[1] = rotated(v[1], 13) ^ v[0];
    v[3] = rotated(v[3], 16) ^ v[2];
    v[0] = rotated(v[0], 32) + v[3];
    v[2] += v[1];
    v[1] = rotated(v[1], 17) ^ v[2];
    v[3] = rotated(v[3], 21) ^ v[0];
    v[2] = rotated(v[2], 32);
}

static inline void absorb(uint64_t v[4], uint64_t word, int rounds)
{
    v[3] ^= word;
    for (int round = 0; round < rounds; round++)
        mix(v);
    v[0] ^= word;
}

static inline uint64_t squeeze(uint64_t v[4], int rounds)
{
#pragma GCC unroll 4
    for (int round = 0; round < rounds; round++)
        mix(v);
    return v[0] ^ v[1] ^ v[2] ^ v[3];
}

static inline void start(uint64_t v[4], uint64_t key0, uint64_t key1)
{
    v[0] = key0 ^ UINT64_C(0x736f6d6570736575);
    v[1] = key1 ^ UINT64_C(0x646f72616e646f6d);
    v[2] = key0 ^ UINT64_C(0x6c7967656e657261);
    v[3] = key1 ^ UINT64_C(0x7465646279746573);
}

/* Returns the last `size % 8` bytes of the input as a little-endian number. It uses loads that
 * overlap, because a loop over the bytes would end in a branch that is hard to predict. */
static inline uint64_t last_bytes(const unsigned char *input, size_t size)
{
    if (size >= 8) {
        uint64_t word;
        memcpy(&word, input + size - 8, sizeof word);
        return word >> 1 >> (63 - size % 8 * 8);
    }
    if (size >= 4) {
        uint32_t low, high;
        memcpy(&low, input, sizeof low);
        memcpy(&high, input + size - 4, sizeof high);
        return low | (uint64_t)high << 8 * (size - 4);
    }
    if (size == 0)
        return 0;
    return input[0] | (uint64_t)input[size / 2] << size / 2 * 8 |
           (uint64_t)input[size - 1] << 8 * (size - 1);
}

static inline void absorb_all(uint64_t v[4], const unsigned char *input, size_t size, int rounds)
{
    uint64_t word;
    for (size_t at = 0; at < size / sizeof word; at++) {
        memcpy(&word, input + at * sizeof word, sizeof word);
        absorb(v, word, rounds);
    }
    absorb(v, (uint64_t)size << 56 | last_bytes(input, size), rounds);
}

uint64_t sc_impl_siphash(uint64_t key0, uint64_t key1, const void *bytes, size_t size)
{
    uint64_t v[4];
    start(v, key0, key1);
    absorb_all(v, bytes, size, 1);
    v[2] ^= 0xff;
    return squeeze(v, 3);
}

void sc_siphash_128(uint64_t key0, uint64_t key1, const void *bytes, size_t size, uint64_t hash[2])
{
    uint64_t v[4];
    start(v, key0, key1);
    v[1] ^= 0xee;
    absorb_all(v, bytes, size, 2);
    v[2] ^= 0xee;
    hash[0] = squeeze(v, 4);
    v[1] ^= 0xdd;
    hash[1] = squeeze(v, 4);
}
