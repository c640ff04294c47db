/* The AVX-512 kernel: the primitives that vector.h needs, on 32 lanes. */
#include "array/merge/kernel.h"
#include "base/x86_features.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw")))

typedef uint16_t lanes __attribute__((vector_size(64)));
typedef __m512i native_lanes;
typedef __m512i lookup_table;
enum { MASK_BITS = 1, LOOKUP_WRAPS = true };

LANEWISE(lowest, _mm512_min_epu16)
LANEWISE(highest, _mm512_max_epu16)
LANEWISE(mul_high, _mm512_mulhi_epu16)
LANEWISE(add_or_max, _mm512_adds_epu16)
LANEWISE(sub_or_zero, _mm512_subs_epu16)

KERNEL lookup_table make_lookup(const uint16_t *entries)
{
    return _mm512_broadcast_i64x4(_mm256_loadu_si256((const void *)entries));
}

KERNEL lanes look_up(lookup_table table, lanes index)
{
    return (lanes)_mm512_permutexvar_epi16((__m512i)index, table);
}

KERNEL uint64_t lanes_above(lanes values, lanes limit)
{
    return _mm512_cmpgt_epu16_mask((__m512i)values, (__m512i)limit);
}

#include "array/merge/vector.h"

const merge_kernel sc_merge_avx512 = {"avx512", sc_has_avx512, merge_words, locate_sums};
#endif
