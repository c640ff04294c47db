/* The interface of the "lanes" strategy, which merges cells of one scheme in the 16-bit lanes of a
 * vector. There is a kernel for each instruction set. plan.c makes the plans, and vector.h explains
 * the arithmetic that uses them. */
#ifndef SC_MERGE_H
#define SC_MERGE_H

#include "array/table.h"

enum { LOOKUP_SIZE = 16, MAX_BENDS = 12, MAX_LANES = 32 };

typedef enum merge_method {
    MERGE_NO_PLAN,
    MERGE_BINARY,   /* Csuros with q = 2 and m a power of two: a state is a tiny float */
    MERGE_GEOMETRIC /* other Morris and Csuros schemes, of up to 10 bits */
} merge_method;

/* What a vector kernel needs to know about a scheme. Positions, errors and counts are in fixed
 * point, with `fraction_bits` bits of fraction. */
typedef struct merge_plan {
    merge_method method;
    uint16_t fraction_bits;
    /* The true position + U is at least `least_error` above the computed one, and less than
     * `least_error` + `margin` above it. That allows for the bits of U that are not drawn. */
    int16_t least_error;
    uint16_t margin;

    uint16_t m, m_bits, m_reciprocal;
    uint16_t mu; /* m / (q - 1), in fixed point */
    bool wide;   /* the scheme has more than 8 bits */
    /* powers[i][digit] is q^-(digit * 16^i), scaled by 2^16. For Morris, powers[0] is scaled by mu
     * instead, which saves a multiplication. */
    uint16_t powers[3][LOOKUP_SIZE];
    /* These are indexed by the leading four bits of a sum, and describe the level that holds the
     * smallest such sum: its first estimate, 1 / its gap scaled by 2^16, and its first position. */
    uint16_t level_start[LOOKUP_SIZE], level_slope[LOOKUP_SIZE], level_position[LOOKUP_SIZE];
    /* A sum may lie up to `bends` levels beyond that one. Within each of those levels, the position
     * is a straight line in the sum, with this slope and this height at 0. */
    uint16_t bends, bend_slope[MAX_BENDS], bend_height[MAX_BENDS];
} merge_plan;

/* The tables and the random generators of one merge in progress. */
typedef struct merge_run {
    const sc_table *table;
    const merge_plan *plan;
    uint64_t generator;
    uint64_t lane_generators[2][MAX_LANES / 4];
} merge_run;

typedef struct merge_kernel {
    const char *name;
    bool (*is_supported)(void);
    /* Merges `count` words of private cells, in one scheme that has a plan. `count` is a multiple
     * of MERGE_STRIDE, and `target` may equal `source`. NULL in the portable kernel. */
    void (*merge)(merge_run *run, uint64_t *target, const uint64_t *source, size_t count);
    /* Computes the position of each sum just as `merge` does, as whole + fraction /
     * 2^fraction_bits, so that its error can be measured. It rounds `count` up to whole vectors, so
     * the four arrays must be that long. */
    void (*locate)(const merge_plan *plan, const uint16_t *ones, const uint16_t *others,
                   size_t count, uint16_t *whole, uint16_t *fraction);
} merge_kernel;

/* This many words are a whole number of pairs of vectors, for every width of cell. */
enum { MERGE_STRIDE = MAX_LANES };

/* These macros are for the file of each instruction set, which defines TARGET, `lanes` and
 * `native_lanes`. LANEWISE defines a function of two vectors as one intrinsic. */
#define KERNEL static inline __attribute__((always_inline)) TARGET
#define LANEWISE(name, instruction)                                                                \
    KERNEL lanes name(lanes one, lanes other)                                                      \
    {                                                                                              \
        return (lanes)instruction((native_lanes)one, (native_lanes)other);                         \
    }

#endif
