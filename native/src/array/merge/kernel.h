/* The kernels that merge cells of one scheme in 16-bit lanes: one for each instruction set. */
#ifndef SC_MERGE_H
#define SC_MERGE_H

#include "array/table.h"

enum { LOOKUP_SIZE = 16, MAX_BENDS = 12, MAX_LANES = 32 };

typedef enum merge_method {
    MERGE_NO_PLAN,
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
    const sc_table *table;
    const merge_plan *plan;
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

#endif
