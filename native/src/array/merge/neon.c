/* The NEON kernel: the primitives that vector.h needs, on 8 lanes. */
#include "array/merge/kernel.h"

#ifdef __aarch64__
#include <arm_neon.h>

#define TARGET

typedef uint16_t lanes __attribute__((vector_size(16)));
typedef uint16x8_t native_lanes;
typedef uint8x16x2_t lookup_table;
enum { MASK_BITS = 8, LOOKUP_WRAPS = false };

LANEWISE(lowest, vminq_u16)
LANEWISE(highest, vmaxq_u16)
LANEWISE(add_or_max, vqaddq_u16)
LANEWISE(sub_or_zero, vqsubq_u16)

KERNEL lanes mul_high(lanes one, lanes other)
{
    uint32x4_t low = vmull_u16(vget_low_u16((uint16x8_t)one), vget_low_u16((uint16x8_t)other));
    uint32x4_t high = vmull_high_u16((uint16x8_t)one, (uint16x8_t)other);
    return (lanes)vuzp2q_u16(vreinterpretq_u16_u32(low), vreinterpretq_u16_u32(high));
}

KERNEL lookup_table make_lookup(const uint16_t *entries)
{
    const uint8_t *bytes = (const uint8_t *)entries;
    return (lookup_table){{vld1q_u8(bytes), vld1q_u8(bytes + 16)}};
}

/* Entry i is bytes 2i and 2i + 1. */
KERNEL lanes look_up(lookup_table table, lanes index)
{
    return (lanes)vqtbl2q_u8(table, (uint8x16_t)(index * 0x0202 + 0x0100));
}

KERNEL uint64_t lanes_above(lanes values, lanes limit)
{
    uint8x8_t above = vmovn_u16(vcgtq_u16((uint16x8_t)values, (uint16x8_t)limit));
    return vget_lane_u64(vreinterpret_u64_u8(above), 0);
}

#include "array/merge/vector.h"

static bool is_supported(void)
{
    return true; /* every aarch64 processor has NEON */
}

const merge_kernel sc_merge_neon = {"neon", is_supported, merge_words, locate_sums};
#endif
