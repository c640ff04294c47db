/*
 * Counting events in an array. sc_impl_array_inc takes one of three paths:
 *
 * - Single cells are counted directly. Each may be a cache miss, so cells are prefetched well
 *   ahead.
 * - Runs of adjacent cells are counted run by run.
 * - With a batch, single cells are first sorted into bins (see inc.h).
 *
 * A function whose name ends in `_as` is inlined into its caller once for each width of cell.
 */
#include "array/inc.h"

#include "array/cells.h"
#include "array/counting.h"
#include "array/merge/sums.h"
#include "array/reading.h"

/* How many events, and how many runs, to prefetch ahead; and the shortest run whose amounts are
 * worth adding by the vectorised code in merge/sums.c. */
enum { AHEAD = 48, RUNS_AHEAD = 4, SHORTEST_SUMS = 32 };

/* Many machines disable speculative store bypass, so a load must wait until the addresses of all
 * earlier stores are known. The indices of this many events are therefore loaded together, before
 * any of their cells is stored. */
enum { GROUP = 4 };
#define FOR_GROUP(each, count) _Pragma("GCC unroll 4") for (size_t each = 0; each < (count); each++)

/* A bin is emptied once it holds more entries than this. As it is a power of two, the OR of a
 * group's positions shows whether any of them has reached it. */
enum { NEARLY_FULL = 1 << 14 };
_Static_assert(NEARLY_FULL + GROUP <= SC_BIN_SIZE, "a group fits in any bin");

ALWAYS_INLINE uint64_t wrapped(int64_t index, uint64_t size)
{
    return (uint64_t)index + (index < 0 ? size : 0);
}

/* Returns a word whose top bit is set if the index is outside [-size, size). It has no branch, so
 * that a loop over it can be vectorised. */
ALWAYS_INLINE uint64_t out_of_range(int64_t index, uint64_t size)
{
    uint64_t shifted = (uint64_t)index + size;
    return shifted | (2 * size - 1 - shifted);
}

size_t sc_impl_first_bad_index(const int64_t *indices, size_t count, uint64_t size)
{
    uint64_t any = 0;
    for (size_t at = 0; at < count; at++)
        any |= out_of_range(indices[at], size);
    for (size_t at = 0; any >> 63 && at < count; at++)
        if (out_of_range(indices[at], size) >> 63)
            return at;
    return count;
}

/* Turns indices along several axes into flat indices, in row-major order. */
static void flatten(const int64_t *const *indices, const uint64_t *shape, unsigned axes,
                    size_t first, size_t count, uint64_t *restrict cells)
{
    for (unsigned axis = 0; axis < axes; axis++) {
        const int64_t *restrict along = indices[axis] + first;
        for (uint64_t at = 0, size = shape[axis]; at < count; at++)
            cells[at] = (axis == 0 ? 0 : cells[at] * size) + wrapped(along[at], size);
    }
}

/* Makes a negative flat index count from the end. Returns false if the index is out of range, which
 * can happen only if another thread changed it after it was checked. */
ALWAYS_INLINE bool find_cell(uint64_t *cell, uint64_t size)
{
    return !SC_IMPL_RARELY(*cell >= size) || (*cell += size) < size;
}

/* The general path for one cell: adds `*amount`, or one event if `amount` is NULL. */
ALWAYS_INLINE void count_in(sc_array *array, uint64_t cell, const double *amount, bool shared,
                            unsigned bits, uint64_t *generator)
{
    const sc_table *table = array->table;
    uint16_t state =
        shared ? read_cell(table, array->words, cell, bits) : get_cell(array->words, cell, bits);
    uint16_t next = amount == NULL ? table_inc(table->states, state, generator)
                                   : table_add(&table->finder, table->estimates[state],
                                               non_negative(*amount), generator);
    if (!shared)
        set_cell(array->words, cell, bits, next);
    else if (next != state)
        sc_array_move_shared(array, cell, state, next, generator);
}

void sc_impl_array_inc_cell(sc_array *array, uint64_t cell, const double *amount)
{
    uint64_t generator = sc_impl_random();
    sc_array_lock(array);
    FOR_CELL_BITS(array->table, count_in(array, cell, amount, array->shared, bits, &generator));
    sc_array_unlock(array);
}

/*
 * The fast path, for single events in a private array whose states always advance by 1.
 *
 * It compares only the leading 16 bits of the draw and of the state's threshold, so one 64-bit
 * random number serves four events. In the one case in 65,536 where those bits are equal, break_tie
 * draws the other 48 bits, so the probability is not rounded to 16 bits.
 */

static bool has_fast_path(const sc_array *array)
{
    return !array->shared && !array->table->skips;
}

__attribute__((noinline, cold)) static uint16_t break_tie(const sc_table *table, uint16_t state,
                                                          uint64_t leading)
{
    bool wins = (leading << 48 | sc_impl_random() >> 16) <= table->states[state].threshold;
    return (uint16_t)(state + (wins ? table->states[state].advance : 0));
}

ALWAYS_INLINE void count_on_fast_path(const sc_table *table, const uint16_t *chances,
                                      uint64_t *words, uint64_t cell, uint16_t draw, unsigned bits)
{
    uint16_t state = get_cell(words, cell, bits), chance = chances[state];
    if (SC_IMPL_RARELY(draw == chance))
        set_cell(words, cell, bits, break_tie(table, state, draw));
    else if (bits == 10)
        words[word_of(cell, bits)] += (uint64_t)(draw < chance) << shift_of(cell, bits);
    else
        set_cell(words, cell, bits, (uint16_t)(state + (draw < chance)));
}

/* Counting single cells directly */

ALWAYS_INLINE void scatter_as(sc_array *array, const uint64_t *cells, size_t count, size_t known,
                              const double *amounts, size_t step, bool fast, unsigned bits,
                              uint64_t *generator)
{
    /* Copy these into locals. The compiler must assume that a store to a cell could change them,
     * and would otherwise load them again for each event. */
    const sc_table *table = array->table;
    const uint16_t *chances = table->chances;
    uint64_t *words = array->words, size = array->cells;
    uint16_t draws[BLOCK_CELLS];
    if (fast)
        fill_with_draws(draws, (count + 3) / 4, generator);
    size_t at = 0;
    for (; fast && at + GROUP <= count && at + GROUP + AHEAD <= known; at += GROUP) {
        uint64_t group[GROUP];
        __builtin_prefetch((void *)((uintptr_t)(cells + at) + 2048));
        FOR_GROUP (next, GROUP)
            __builtin_prefetch(address_of_cell(words, cells[at + AHEAD + next], bits));
        FOR_GROUP (next, GROUP)
            group[next] = LOAD(&cells[at + next]);
        FOR_GROUP (next, GROUP) {
            if (find_cell(&group[next], size))
                count_on_fast_path(table, chances, words, group[next], draws[at + next], bits);
        }
    }
    for (; at < count; at++) {
        if (!SC_IMPL_RARELY(at + AHEAD >= known))
            __builtin_prefetch(address_of_cell(words, cells[at + AHEAD], bits));
        uint64_t cell = LOAD(&cells[at]);
        if (!find_cell(&cell, size))
            continue;
        if (fast)
            count_on_fast_path(table, chances, words, cell, draws[at], bits);
        else
            count_in(array, cell, amounts != NULL ? amounts + at * step : NULL, array->shared, bits,
                     generator);
    }
}

/* Counts `count` events, which are at most a block. `cells` holds `known` indices in all, and those
 * after the first `count` are used only for prefetching. */
__attribute__((noinline)) static void scatter(sc_array *array, const uint64_t *cells, size_t count,
                                              size_t known, const double *amounts, size_t step,
                                              uint64_t *generator)
{
    if (amounts == NULL && has_fast_path(array))
        FOR_CELL_BITS(array->table,
                      scatter_as(array, cells, count, known, NULL, 0, true, bits, generator));
    else
        FOR_CELL_BITS(array->table, scatter_as(array, cells, count, known, amounts, step, false,
                                               bits, generator));
}

/* Counting runs of adjacent cells */

ALWAYS_INLINE void count_along_as(sc_array *array, uint64_t first, size_t count,
                                  const double *amounts, size_t step, unsigned bits,
                                  uint64_t *generator)
{
    if (amounts != NULL || !has_fast_path(array)) {
        for (size_t at = 0; at < count; at++)
            count_in(array, first + at, amounts != NULL ? amounts + at * step : NULL, array->shared,
                     bits, generator);
        return;
    }
    const sc_table *table = array->table;
    const uint16_t *chances = table->chances;
    uint64_t *words = array->words;
    uint16_t draws[BLOCK_CELLS];
    fill_with_draws(draws, (count + 3) / 4, generator);
    for (size_t at = 0; at < count; at++)
        count_on_fast_path(table, chances, words, first + at, draws[at], bits);
}

/* Adds amounts to at most SUMS_BLOCK adjacent cells of a private array, as a merge would. */
static void add_along(sc_array *array, const sums_plan *plan, uint64_t first, size_t count,
                      const double *amounts, size_t step, uint64_t *generator)
{
    double ours[SUMS_BLOCK], added[SUMS_BLOCK];
    uint16_t states[SUMS_BLOCK];
    sc_array_decode(array, first, ours, count);
    for (size_t at = 0; at < count; at++)
        added[at] = non_negative(amounts[at * step]);
    sc_round_sums(plan, ours, added, states, count, generator);
    sc_array_write_states(array, first, states, count);
}

static void count_runs(sc_array *array, const sc_events *events, const uint64_t *targets,
                       size_t count, const double *amounts, uint64_t *generator)
{
    size_t run = events->run, step = events->cell_step;
    bool as_sums = amounts != NULL && !array->shared && run >= SHORTEST_SUMS;
    sums_plan plan = as_sums ? sc_plan_sums(array->table, true) : (sums_plan){0};
    for (size_t at = 0, all = array->cells / run; at < count; at++) {
        if (at + RUNS_AHEAD < count)
            FOR_CELL_BITS(array->table, __builtin_prefetch(address_of_cell(
                                            array->words, targets[at + RUNS_AHEAD] * run, bits)));
        uint64_t target = LOAD(&targets[at]);
        if (!find_cell(&target, all))
            continue;
        for (size_t done = 0, size; done < run; done += size) {
            size = run - done < SUMS_BLOCK ? run - done : SUMS_BLOCK;
            const double *these =
                amounts != NULL ? amounts + at * events->run_step + done * step : NULL;
            uint64_t first = target * run + done;
            if (as_sums)
                add_along(array, &plan, first, size, these, step, generator);
            else
                FOR_CELL_BITS(array->table,
                              count_along_as(array, first, size, these, step, bits, generator));
        }
    }
}

/* Counting through a batch */

ALWAYS_INLINE void empty_bin_as(sc_array *array, uint64_t first, const uint16_t *offsets,
                                size_t count, unsigned bits, uint64_t generator)
{
    const sc_table *table = array->table;
    const uint16_t *chances = table->chances;
    uint64_t *words = array->words;
    for (uint64_t cell = 0; count > SC_BIN_CELLS / 64 && cell < SC_BIN_CELLS; cell += 512 / bits)
        __builtin_prefetch(address_of_cell(words, first + cell, bits), 0, 2);
    if (!has_fast_path(array)) {
        for (size_t at = 0; at < count; at++)
            count_in(array, first + offsets[at], NULL, array->shared, bits, &generator);
        return;
    }
    words += word_of(first, bits);
    first = shift_of(first, bits) / bits;
    for (size_t size; count > 0; count -= size, offsets += size) {
        uint16_t draws[BLOCK_CELLS];
        size = block_size(count);
        fill_with_draws(draws, (size + 3) / 4, &generator);
        size_t at = 0;
        for (; at + GROUP <= size; at += GROUP) {
            uint64_t group[GROUP];
            FOR_GROUP (next, GROUP)
                group[next] = first + LOAD(&offsets[at + next]);
            FOR_GROUP (next, GROUP)
                count_on_fast_path(table, chances, words, group[next], draws[at + next], bits);
        }
        for (; at < size; at++)
            count_on_fast_path(table, chances, words, first + offsets[at], draws[at], bits);
    }
}

__attribute__((noinline)) static void empty_bin(sc_array *array, const sc_batch *batch,
                                                uint64_t bin)
{
    const uint16_t *offsets = batch->offsets + bin * SC_BIN_SIZE;
    uint64_t first = bin * SC_BIN_CELLS, seed = new_generator(0), count = batch->filled[bin];
    FOR_CELL_BITS(array->table, empty_bin_as(array, first, offsets, count, bits, seed));
    batch->filled[bin] = 0;
}

/* Appends at most GROUP events to their bins, and empties any bin that is then nearly full, so that
 * the next group always fits. */
ALWAYS_INLINE void sort_group(sc_array *array, const sc_batch *batch, uint16_t *offsets,
                              uint32_t *filled, uint64_t size, const uint64_t *cells, size_t count)
{
    uint64_t group[GROUP];
    uint32_t positions[GROUP], fullest = 0;
    FOR_GROUP (next, count) {
        group[next] = LOAD(&cells[next]);
        if (!find_cell(&group[next], size))
            group[next] = 0;
    }
    FOR_GROUP (next, count)
        fullest |= positions[next] = filled[group[next] / SC_BIN_CELLS]++;
    FOR_GROUP (next, count) {
        uint16_t *entry = offsets + group[next] / SC_BIN_CELLS * SC_BIN_SIZE + positions[next];
        /* There are more bins than the hardware prefetcher can follow. */
        __builtin_prefetch((void *)((uintptr_t)entry + 64));
        *entry = (uint16_t)group[next];
    }
    if (SC_IMPL_RARELY(fullest >= NEARLY_FULL))
        FOR_GROUP (next, count)
            if (positions[next] == NEARLY_FULL)
                empty_bin(array, batch, group[next] / SC_BIN_CELLS);
}

__attribute__((noinline)) static void sort_into_bins(sc_array *array, const sc_batch *batch,
                                                     const uint64_t *cells, size_t count)
{
    uint16_t *offsets = batch->offsets;
    uint32_t *filled = batch->filled;
    const uint64_t size = array->cells, *end = cells + count;
    for (; end - cells >= GROUP; cells += GROUP) {
        __builtin_prefetch((void *)((uintptr_t)cells + 2048));
        sort_group(array, batch, offsets, filled, size, cells, GROUP);
    }
    for (; cells < end; cells++)
        sort_group(array, batch, offsets, filled, size, cells, 1);
}

void sc_impl_array_finish_batch(sc_array *array, const sc_batch *batch)
{
    sc_array_lock(array);
    for (uint64_t bin = 0; bin * SC_BIN_CELLS < array->cells; bin++)
        empty_bin(array, batch, bin);
    sc_array_unlock(array);
}

void sc_impl_array_inc(sc_array *array, const sc_events *events, const sc_batch *batch)
{
    uint64_t flat[BLOCK_CELLS], generator = new_generator(0);
    sc_array_lock(array);
    for (size_t done = 0, size; done < events->count && events->run > 0; done += size) {
        size = block_size(events->count - done);
        bool is_flat = events->axes == 1;
        const uint64_t *targets = is_flat ? (const uint64_t *)events->indices[0] + done : flat;
        const double *amounts =
            events->amounts != NULL ? events->amounts + done * events->run_step : NULL;
        if (!is_flat)
            flatten(events->indices, events->shape, events->axes, done, size, flat);
        if (events->run > 1)
            count_runs(array, events, targets, size, amounts, &generator);
        else if (batch != NULL)
            sort_into_bins(array, batch, targets, size);
        else
            scatter(array, targets, size, is_flat ? events->count - done : size, amounts,
                    events->run_step, &generator);
    }
    sc_array_unlock(array);
}
