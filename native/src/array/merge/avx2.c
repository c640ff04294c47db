/* The AVX2 kernel: the primitives that vector.h needs, on 16 lanes. */
#include "array/merge/kernel.h"
#include "base/x86_features.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2")))

typedef uint16_t lanes __attribute__((vector_size(32)));
typedef __m256i native_lanes;
enum { MASK_BITS = 2, LOOKUP_WRAPS = false };

/* AVX2 has no shuffle of 16-bit lanes, so the two bytes of an entry are looked up separately. */
typedef struct lookup_table {
    __m256i low, high;
} lookup_table;

LANEWISE(lowest, _mm256_min_epu16)
LANEWISE(highest, _mm256_max_epu16)
LANEWISE(mul_high, _mm256_mulhi_epu16)
LANEWISE(add_or_max, _mm256_adds_epu16)
LANEWISE(sub_or_zero, _mm256_subs_epu16)

KERNEL lookup_table make_lookup(const uint16_t *entries)
{
    /* The high byte of each index is 0, so look_up's first shuffle also puts the low byte of entry
     * 0 in the high byte of each result. Subtract it here to cancel that. */
    uint8_t low[LOOKUP_SIZE], high[LOOKUP_SIZE];
    for (int index = 0; index < LOOKUP_SIZE; index++) {
        low[index] = (uint8_t)entries[index];
        high[index] = (uint8_t)((entries[index] >> 8) - entries[0]);
    }
    return (lookup_table){_mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)low)),
                          _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)high))};
}

KERNEL lanes look_up(lookup_table table, lanes index)
{
    return (lanes)_mm256_shuffle_epi8(table.low, (__m256i)index) +
           ((lanes)_mm256_shuffle_epi8(table.high, (__m256i)index) << 8);
}

/* AVX2 compares only signed lanes. That gives the same answer here, as both are below 2^15. */
KERNEL uint64_t lanes_above(lanes values, lanes limit)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpgt_epi16((__m256i)values, (__m256i)limit));
}

#include "array/merge/vector.h"

const merge_kernel sc_merge_avx2 = {"avx2", sc_has_avx2, merge_words, locate_sums};
#endif
