#include "array/merge/pairs.h"

#include <stdlib.h>

#include "array/cells.h"
#include "array/merge/exact_rounding.h"

typedef uint16_t eight_lanes __attribute__((vector_size(16)));

/* Returns the index of a pair of states in the table. Each row is rotated by a different amount,
 * because the small states of all the rows would otherwise compete for the same few cache sets. */
ALWAYS_INLINE uint16_t pair_number(uint8_t one, uint8_t other)
{
    return (uint16_t)(one << 8 | (uint8_t)(one + one + other));
}

uint16_t *sc_tabulate_pairs(const sc_table *target, const sc_table *source)
{
    uint16_t *positions = calloc(1 << 16, sizeof *positions);
    for (unsigned one = 0; positions != NULL && one <= target->top; one++)
        for (unsigned other = 0; other <= source->top; other++) {
            double ours = target->estimates[one], theirs = source->estimates[other];
            size_t rank = rank_below(&target->finder, ours + theirs);
            double part = non_negative(256 * chance_above(&target->finder, rank, ours, theirs));
            positions[pair_number((uint8_t)one, (uint8_t)other)] =
                (uint16_t)(rank << 8 | (part < 255 ? (size_t)part : 255));
        }
    return positions;
}

/* Looks up the positions of `count` pairs, rounded up to a multiple of eight. The number of loads
 * limits its speed, so it loads two indices at a time. */
static void look_up(const uint16_t *positions, const uint16_t *pairs, uint16_t *found, size_t count)
{
    for (size_t at = 0; at < count; at += 8) {
        uint32_t two[4];
        for (size_t index = 0; index < 4; index++) {
            memcpy(&two[index], pairs + at + 2 * index, sizeof *two);
            /* This stops the compiler from splitting the load in two again. */
            __asm__("" : "+r"(two[index]));
        }
        eight_lanes lanes = {positions[two[0] & 0xffff], positions[two[0] >> 16],
                             positions[two[1] & 0xffff], positions[two[1] >> 16],
                             positions[two[2] & 0xffff], positions[two[2] >> 16],
                             positions[two[3] & 0xffff], positions[two[3] >> 16]};
        memcpy(found + at, &lanes, sizeof lanes);
    }
}

void sc_merge_pairs(const uint16_t *positions, const sc_table *target, const sc_table *source,
                    uint8_t *ours, const uint8_t *theirs, size_t count, uint64_t *generator)
{
    uint16_t pairs[BLOCK_CELLS + 8], found[BLOCK_CELLS];
    uint8_t draws[BLOCK_CELLS], merged[BLOCK_CELLS], fractions[BLOCK_CELLS];
    for (size_t size; count > 0; count -= size, ours += size, theirs += size) {
        size = block_size(count);
        /* Within one scheme the table is symmetric. Using only half keeps more of it in cache. */
        if (target == source)
            for (size_t at = 0; at < size; at++) {
                uint8_t one = ours[at], other = theirs[at];
                pairs[at] = pair_number(one > other ? one : other, one < other ? one : other);
            }
        else
            for (size_t at = 0; at < size; at++)
                pairs[at] = pair_number(ours[at], theirs[at]);
        memset(pairs + size, 0, 8 * sizeof *pairs);
        for (size_t at = 0; at < size; at += 64) {
            __builtin_prefetch((void *)((uintptr_t)ours + BLOCK_CELLS + at));
            __builtin_prefetch((void *)((uintptr_t)theirs + BLOCK_CELLS + at));
        }
        look_up(positions, pairs, found, size);
        fill_with_draws(draws, (size + 7) / 8, generator);
        for (size_t at = 0; at < size; at++) {
            uint16_t position = (uint16_t)(found[at] + draws[at]);
            merged[at] = (uint8_t)(position >> 8);
            fractions[at] = (uint8_t)position;
        }
        for (size_t at = 0; target->skips && at < size; at++)
            merged[at] = (uint8_t)target->finder.states[merged[at]];

        /* The table and the draw each dropped less than 1/256, so the dropped bits can carry into
         * the rank only where the fraction is 255. Those are the ambiguous cells. */
        const uint8_t *end = fractions + size;
        for (const uint8_t *next = fractions;
             (next = memchr(next, 255, (size_t)(end - next))) != NULL; next++) {
            size_t at = (size_t)(next - fractions);
            merged[at] =
                (uint8_t)round_sum_exactly(&target->finder, target->estimates[ours[at]],
                                           source->estimates[theirs[at]], draws[at], 8, generator);
        }
        memcpy(ours, merged, size);
    }
}
