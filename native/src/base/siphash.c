#include "base/siphash.h"

#include <string.h>

#include "base/x86_features.h"

/* These are macros so that they serve for words, and for vectors of words. */
#define ROTATED(word, by) ((word) << (by) | (word) >> (64 - (by)))
#define MIX(v)                                                                                     \
    do {                                                                                           \
        v[0] += v[1];                                                                              \
        v[2] += v[3];                                                                              \
        v[1] = ROTATED(v[1], 13) ^ v[0];                                                           \
        v[3] = ROTATED(v[3], 16) ^ v[2];                                                           \
        v[0] = ROTATED(v[0], 32) + v[3];                                                           \
        v[2] += v[1];                                                                              \
        v[1] = ROTATED(v[1], 17) ^ v[2];                                                           \
        v[3] = ROTATED(v[3], 21) ^ v[0];                                                           \
        v[2] = ROTATED(v[2], 32);                                                                  \
    } while (0)

static inline void absorb(uint64_t v[4], uint64_t word, int rounds)
{
    v[3] ^= word;
    for (int round = 0; round < rounds; round++)
        MIX(v);
    v[0] ^= word;
}

static inline uint64_t squeeze(uint64_t v[4], int rounds)
{
#pragma GCC unroll 4
    for (int round = 0; round < rounds; round++)
        MIX(v);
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

/* Returns the word that ends every input: its last bytes, and its size. */
static inline uint64_t last_word(const unsigned char *input, size_t size)
{
    return (uint64_t)size << 56 | last_bytes(input, size);
}

static inline void absorb_all(uint64_t v[4], const unsigned char *input, size_t size, int rounds)
{
    uint64_t word;
    for (size_t at = 0; at < size / sizeof word; at++) {
        memcpy(&word, input + at * sizeof word, sizeof word);
        absorb(v, word, rounds);
    }
    absorb(v, last_word(input, size), rounds);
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

/* Many inputs at once. Each lane of a vector holds the state of one input's hash. */

#ifdef __x86_64__
enum { LANES = 8, MAX_LANE_WORDS = 9 /* enough for a key of the default 64 bytes */ };

/* The inputs of one group, with those words side by side that are absorbed in the same step. */
struct lane_inputs {
    uint64_t key0[LANES], word_count[LANES], words[MAX_LANE_WORDS][LANES];
    size_t steps; /* the largest word count */
};

/* Returns false if an input is so long that the other lanes would mostly be idle. */
static bool fill_lanes(struct lane_inputs *group, const struct siphash_input *inputs)
{
    size_t steps = 0;
    for (size_t lane = 0; lane < LANES; lane++) {
        const unsigned char *bytes = inputs[lane].bytes;
        size_t size = inputs[lane].size, whole = size / 8;
        if (whole >= MAX_LANE_WORDS)
            return false;
        for (size_t at = 0; at < whole; at++)
            memcpy(&group->words[at][lane], bytes + 8 * at, 8);
        group->words[whole][lane] = last_word(bytes, size);
        group->key0[lane] = inputs[lane].key0;
        group->word_count[lane] = whole + 1;
        steps = whole < steps ? steps : whole + 1;
    }
    group->steps = steps;
    return true;
}

/* Defines a function that hashes a group, `width` lanes at a time. A lane that has run out of words
 * keeps its state while the others go on. */
#define DEFINE_HASH_LANES(name, instructions, width)                                               \
    __attribute__((target(instructions))) static void name(                                        \
        const struct lane_inputs *group, const uint64_t initial[4], uint64_t *hashes)              \
    {                                                                                              \
        typedef uint64_t vector __attribute__((vector_size(8 * width), aligned(8), may_alias));    \
        for (size_t lane = 0; lane < LANES; lane += width) {                                       \
            vector key0 = *(const vector *)&group->key0[lane], zero = {0};                         \
            vector v[4] = {key0 ^ initial[0], zero ^ initial[1], key0 ^ initial[2],                \
                           zero ^ initial[3]};                                                     \
            vector words_left = *(const vector *)&group->word_count[lane];                         \
            for (size_t step = 0; step < group->steps; step++) {                                   \
                vector word = *(const vector *)&group->words[step][lane];                          \
                vector next[4] = {v[0], v[1], v[2], v[3] ^ word};                                  \
                MIX(next);                                                                         \
                next[0] ^= word;                                                                   \
                vector active = (vector)(words_left != zero); /* all ones, which is -1, or 0 */    \
                words_left += active;                                                              \
                for (int part = 0; part < 4; part++)                                               \
                    v[part] ^= (v[part] ^ next[part]) & active;                                    \
            }                                                                                      \
            v[2] ^= 0xff;                                                                          \
            for (int round = 0; round < 3; round++)                                                \
                MIX(v);                                                                            \
            *(vector *)&hashes[lane] = v[0] ^ v[1] ^ v[2] ^ v[3];                                  \
        }                                                                                          \
    }

DEFINE_HASH_LANES(hash_lanes_with_avx2, "avx2", 4)
DEFINE_HASH_LANES(hash_lanes_with_avx512, "avx512f", 8)
#endif

static void hash_each(const struct siphash_input *inputs, size_t count, uint64_t key1,
                      uint64_t *hashes)
{
    for (size_t at = 0; at < count; at++)
        hashes[at] = sc_impl_siphash(inputs[at].key0, key1, inputs[at].bytes, inputs[at].size);
}

void sc_siphash_many(const struct siphash_input *inputs, size_t count, uint64_t key1,
                     uint64_t *hashes)
{
#ifdef __x86_64__
    if (count >= LANES && sc_has_avx2()) {
        bool has_avx512 = sc_has_avx512();
        struct lane_inputs group = {0};
        uint64_t initial[4];
        start(initial, 0, key1);
        for (; count >= LANES; inputs += LANES, hashes += LANES, count -= LANES) {
            if (fill_lanes(&group, inputs))
                (has_avx512 ? hash_lanes_with_avx512 : hash_lanes_with_avx2)(&group, initial,
                                                                             hashes);
            else
                hash_each(inputs, LANES, key1, hashes);
        }
    }
#endif
    hash_each(inputs, count, key1, hashes);
}
