/*
 * Merge kernels.
 *
 * A merge moves a cell to floor(position + U), where the position is the sum's place on the ladder
 * as a real number and U is uniform. The portable kernel does that from tables. A vector kernel
 * finds the position in fixed point, within a known margin, and draws only U's leading bits. The
 * few lanes that land within the margin of a rung are settled from the tables, with more bits. So
 * every kernel has exactly the same distribution, tiny probabilities included.
 */
#ifndef SC_MERGE_H
#define SC_MERGE_H

#include "array/array.h"

enum { LOOKUP_SIZE = 16, MAX_BENDS = 12, MAX_LANES = 32 };

typedef enum merge_method {
    MERGE_BY_TABLE,
    MERGE_BINARY,   /* Csuros with q = 2 and m a power of two, whose states are tiny floats */
    MERGE_GEOMETRIC /* other Morris and Csuros schemes, of up to 10 bits */
} merge_method;

/* What a vector kernel needs to know of a scheme. */
typedef struct merge_plan {
    merge_method method;
    uint16_t fraction_bits; /* of a position */
    int16_t least_error;    /* the true position is at least this far above the computed one */
    uint16_t margin;        /* and, with U's missing bits, less than this much further */

    uint16_t m, m_bits, m_reciprocal;
    uint16_t mu;                     /* m / (q - 1), in fixed point */
    bool wide;                       /* the scheme has more than 8 bits */
    uint16_t powers[3][LOOKUP_SIZE]; /* q^-(digit * 16^place), out of 2^16; for Morris, the first
                                        out of mu */
    /* The level that a sum has reached, by its leading four bits: */
    uint16_t level_start[LOOKUP_SIZE], level_slope[LOOKUP_SIZE], level_position[LOOKUP_SIZE];
    /* and the lines of the next few levels, into which it may have run on. */
    uint16_t bends, bend_slope[MAX_BENDS], bend_height[MAX_BENDS];
} merge_plan;

/* One merge's tables and generators. */
typedef struct merge_run {
    const sc_table *target, *source;
    uint64_t generator;
    uint64_t lane_generators[2][MAX_LANES / 4];
} merge_run;

typedef struct merge_kernel {
    const char *name;
    bool (*is_supported)(void);
    /* Merges `count` words, a multiple of MERGE_STRIDE, of private cells in one scheme that has a
     * plan. They may be the same words. NULL in the portable kernel. */
    void (*merge)(merge_run *run, uint64_t *target, const uint64_t *source, size_t count);
    /* Where it puts each sum: at whole + fraction / 2^fraction_bits. Works in whole vectors. */
    void (*locate)(const merge_plan *plan, const uint16_t *ones, const uint16_t *others,
                   size_t count, uint16_t *whole, uint16_t *fraction);
} merge_kernel;

enum { MERGE_STRIDE = MAX_LANES /* words: whole pairs of vectors, in any width */ };

/* For the files of the instruction sets, which define TARGET, `lanes` and `native_lanes`. */
#define KERNEL static inline __attribute__((always_inline)) TARGET
#define LANEWISE(name, instruction)                                                                \
    KERNEL lanes name(lanes one, lanes other)                                                      \
    {                                                                                              \
        return (lanes)instruction((native_lanes)one, (native_lanes)other);                         \
    }

extern const merge_kernel sc_merge_avx512, sc_merge_avx2, sc_merge_neon;

/* The kernels that this processor can run, fastest first; NULL after the last. */
const merge_kernel *sc_merge_kernel(unsigned index);

/* Fills table->plan. */
void sc_merge_make_plan(sc_table *table);

/* The portable kernel, which takes any two schemes. */
void sc_merge_states(merge_run *run, uint16_t *ours, const uint16_t *theirs, size_t count);

/* Settles a lane whose draw began with the bits `leading`. */
uint16_t sc_merge_settle(merge_run *run, uint16_t one, uint16_t other, uint16_t leading);

#endif
