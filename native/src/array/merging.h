/*
 * Merging arrays of any two schemes, private or shared, and rounding counts into an array.
 *
 * Purpose
 *
 * A merge adds each cell of a source array to the same cell of a target array. The sum of two
 * estimates usually lies between the estimates of two states, so it is rounded to one of them at
 * random, without bias. The tables in table.h can do that for any cell, but a chain of dependent
 * lookups for each cell is slow, and so are vector gathers on many processors. The code in merge/
 * gets the same distribution mostly by arithmetic.
 *
 * Positions
 *
 * A state's rank is its number when the states are listed in order of their estimates.
 * The position of a sum is the rank of the state below it, plus the fraction of the way from that
 * state's estimate to the next. For example, if states 4 and 5 stand for 15 and 31, the sum 19 has
 * position 4.25. The merged state has rank floor(position + U), where U is uniform in [0, 1): here
 * it is 5 a quarter of the time, and otherwise 4.
 *
 * The fast code holds a position in fixed point, and draws only as many bits of U as it has bits of
 * fraction:
 *
 *                +---------------+-------------------------+
 *     position   |     rank      |        fraction         |   off by a known margin at most
 *                +---------------+-------------------------+
 *     plus U                     |    leading bits of U    |   (the rest are not yet drawn)
 *                +---------------+-------------------------+
 *     gives      |  merged rank  | near 0 or 1: ambiguous  |
 *                +---------------+-------------------------+
 *
 * Invariants
 *
 * - The error of a computed position is within a margin that is known before the merge starts.
 * - A cell is ambiguous if that error, or the undrawn bits of U, could change its merged rank.
 *   Every ambiguous cell is done again from the tables, with the same leading bits of U
 *   (merge/exact_rounding.h). So every strategy has the distribution that the tables give, tiny
 *   probabilities included, and none is an approximation.
 * - A sum at or past the top gives the top.
 *
 * Steps
 *
 * 1. sc_impl_merger_new chooses a strategy for the two schemes, and makes its plan: the constants,
 *    the small tables and the margin that it needs.
 * 2. sc_impl_array_merge locks the private arrays, in order of address so that two opposite merges
 *    cannot deadlock.
 * 3. For each block of cells, the strategy computes the positions, adds the random bits, and then
 *    does the ambiguous cells again. Cells at the end that do not fill a vector go to sums.c.
 *
 *   Strategy  Code            Used for
 *   even      merging.c       The same Exact or Sampled scheme on both sides. States add.
 *   bytes     merge/bytes.c   With the AVX2 kernel, the same one-byte scheme: most Morris
 *                             schemes, and Csuros with q = 2 and m a power of two.
 *   lanes     merge/vector.h  With a vector kernel, the same scheme: most Morris and Csuros
 *                             of up to 10 bits, and wider ones with that q and m. The AVX2
 *                             kernel uses it only for cells of more than one byte.
 *   pairs     merge/pairs.c   Any other two schemes of one byte, from a table of all pairs.
 *   formula   merge/sums.c    Other merges whose target has a formula, by a logarithm.
 *   table     merge/sums.c    The rest, such as a DLM float target, from the tables alone.
 *
 * A kernel is the code for one instruction set: avx512, avx2, neon or portable.
 *
 * Shared arrays
 *
 * The strategies work only on private memory. A shared array is copied out a block at a time, with
 * its states clamped to the top, and the copy is merged. For a shared target, each word that
 * changed is then written back by compare-and-swap against its copied value. If that fails, each
 * cell of the word is moved by sc_array_move_shared (array.h), which adds what the merge would have
 * added to the cell's new state. So events that others count during a merge are kept.
 *
 * Kills and stalls
 *
 * A merge holds no lock on a shared array, so no one waits for it there. It is not atomic: a reader
 * can see it half done, and a process that is killed leaves some cells merged and the others as
 * they were. Every cell holds a valid state throughout. Repeating a killed merge would add the
 * merged cells twice.
 *
 * Checks
 *
 * tests/array/test_array_merge.py compares every kernel and strategy with a model in exact
 * fractions, on every pair of states for schemes of one byte and on a sample for wider ones.
 * native/tests/array/test_array.c checks the margins of "lanes" and "formula", and merges into a
 * shared array from several threads.
 */
#ifndef SC_ARRAY_MERGING_H
#define SC_ARRAY_MERGING_H

#include "array/array.h"

/* Returns the name of kernel number `index` among those that this processor can run, fastest first,
 * or NULL after the last. */
SC_API const char *sc_impl_kernel_name(unsigned index);

/* The strategy and the plan for merging one scheme into another. It can take milliseconds to make,
 * so callers cache it. It never changes afterwards, so threads may share it. */
typedef struct sc_merger sc_merger;

/* Makes a merger that uses kernel number `kernel`. Returns NULL if memory is short or there is no
 * such kernel. The tables must outlive the merger. */
SC_API sc_merger *sc_impl_merger_new(const sc_table *target, const sc_table *source,
                                     unsigned kernel);
SC_API void sc_impl_merger_free(sc_merger *merger);

/* Returns the name of the merger's strategy, as in the table above. Tests use it. */
SC_API const char *sc_impl_merger_strategy(const sc_merger *merger);

/* Adds `source` to `target`, cell by cell. They must have the same length and the merger's schemes,
 * and may be the same array. Callers whose random generators may be in the same state, such as MPI
 * ranks with one seed, pass different values of `stream` to get independent roundings. */
SC_API void sc_impl_array_merge(const sc_merger *merger, sc_array *target, sc_array *source,
                                uint64_t stream);

/* Replaces `count` cells of a private array, from `first` on, with unbiased roundings of `counts`.
 * The cells must lie within the array. */
SC_API void sc_impl_array_set_counts(sc_array *array, uint64_t first, const double *counts,
                                     size_t count);

#endif
