/* Scattered increments. Each would be a cache miss, so their cells are fetched well ahead, or the
 * events are sorted first. */
#include "array/cells.h"

enum { AHEAD = 32 };

ALWAYS_INLINE uint64_t wrapped(int64_t index, uint64_t size)
{
    return (uint64_t)index + (index < 0 ? size : 0);
}

/* Its top bit is set unless the index is in [-size, size). No branch, so that loops vectorise. */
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

/* The cell of each index, as C order numbers them. */
static void flatten(const int64_t *const *indices, const uint64_t *shape, unsigned axes,
                    size_t first, size_t count, uint64_t *restrict cells)
{
    for (unsigned axis = 0; axis < axes; axis++) {
        const int64_t *restrict along = indices[axis] + first;
        for (uint64_t at = 0, size = shape[axis]; at < count; at++)
            cells[at] = (axis == 0 ? 0 : cells[at] * size) + wrapped(along[at], size);
    }
}

/* Wraps a negative cell. False for one out of range, which another thread may have put there. */
ALWAYS_INLINE bool find_cell(uint64_t *cell, uint64_t size)
{
    return !SC_IMPL_RARELY(*cell >= size) || (*cell += size) < size;
}

ALWAYS_INLINE void count_in(sc_array *array, const table_state *states, uint64_t cell,
                            const double *amount, bool shared, unsigned bits, uint64_t *generator)
{
    const sc_table *table = array->table;
    uint16_t state = shared ? read_cell(array, cell, bits) : get_cell(array->words, cell, bits);
    uint16_t next = amount == NULL ? table_inc(states, state, generator)
                                   : table_add(&table->finder, table->estimates[state],
                                               harmless(*amount), generator);
    if (!shared)
        set_cell(array->words, cell, bits, next);
    else if (next != state)
        sc_array_move_shared(array, cell, state, next, generator);
}

/* Directly */

ALWAYS_INLINE void scatter_as(const sc_array *array, const uint64_t *cells, const double *amounts,
                              size_t count, bool shared, unsigned bits, uint64_t generator)
{
    /* Copies, since a store to a cell could otherwise be a store to either. */
    sc_array own = {array->table, array->words, array->cells, shared, 0};
    const table_state *states = own.table->states;
    for (size_t at = 0; at < count; at++) {
        if (!SC_IMPL_RARELY(at + AHEAD >= count))
            __builtin_prefetch(address_of_cell(own.words, cells[at + AHEAD], bits));
        uint64_t cell = LOAD(&cells[at]);
        if (find_cell(&cell, own.cells))
            count_in(&own, states, cell, amounts != NULL ? amounts + at : NULL, shared, bits,
                     &generator);
    }
}

static void scatter(const sc_array *array, const uint64_t *cells, const double *amounts,
                    size_t count)
{
    uint64_t seed = new_generator(0);
    if (array->shared)
        FOR_CELL_BITS(array->table, scatter_as(array, cells, amounts, count, true, bits, seed));
    else if (amounts != NULL)
        FOR_CELL_BITS(array->table, scatter_as(array, cells, amounts, count, false, bits, seed));
    else
        FOR_CELL_BITS(array->table, scatter_as(array, cells, NULL, count, false, bits, seed));
}

/* By way of a batch */

ALWAYS_INLINE void empty_bin_as(const sc_array *array, uint64_t first, const uint16_t *offsets,
                                size_t count, bool shared, unsigned bits, uint64_t generator)
{
    sc_array own = {array->table, array->words, array->cells, shared, 0};
    const table_state *states = own.table->states;
    for (uint64_t cell = 0; count > SC_BIN_CELLS / 64 && cell < SC_BIN_CELLS; cell += 512 / bits)
        __builtin_prefetch(address_of_cell(own.words, first + cell, bits), 0, 2);
#pragma GCC unroll 2
    for (size_t at = 0; at < count; at++)
        count_in(&own, states, first + offsets[at], NULL, shared, bits, &generator);
}

__attribute__((noinline)) static void empty_bin(const sc_array *array, const sc_batch *batch,
                                                uint64_t bin)
{
    const uint16_t *offsets = batch->offsets + bin * SC_BIN_SIZE;
    uint64_t first = bin * SC_BIN_CELLS, seed = new_generator(0), count = batch->filled[bin];
    if (array->shared)
        FOR_CELL_BITS(array->table, empty_bin_as(array, first, offsets, count, true, bits, seed));
    else
        FOR_CELL_BITS(array->table, empty_bin_as(array, first, offsets, count, false, bits, seed));
    batch->filled[bin] = 0;
}

static void sort_into_bins(const sc_array *array, sc_batch batch, const uint64_t *cells,
                           size_t count)
{
    for (uint64_t at = 0, size = array->cells; at < count; at++) {
        uint64_t cell = LOAD(&cells[at]);
        if (!find_cell(&cell, size))
            continue;
        uint64_t bin = cell / SC_BIN_CELLS, filled = batch.filled[bin]++;
        uint16_t *place = batch.offsets + bin * SC_BIN_SIZE + filled;
        /* There are more bins than the processor can follow by itself. */
        __builtin_prefetch(place + 32);
        __builtin_prefetch(cells + at + 256);
        *place = (uint16_t)cell;
        if (SC_IMPL_RARELY(filled == SC_BIN_SIZE - 1))
            empty_bin(array, &batch, bin);
    }
}

void sc_impl_array_finish_batch(sc_array *array, const sc_batch *batch)
{
    sc_array_lock(array);
    for (uint64_t bin = 0; bin * SC_BIN_CELLS < array->cells; bin++)
        empty_bin(array, batch, bin);
    sc_array_unlock(array);
}

void sc_impl_array_inc(sc_array *array, const int64_t *const *indices, const uint64_t *shape,
                       unsigned axes, const double *amounts, size_t count, const sc_batch *batch)
{
    uint64_t flat[BLOCK_CELLS];
    sc_array_lock(array);
    for (size_t done = 0, size; done < count; done += size) {
        const uint64_t *cells = axes == 1 ? (const uint64_t *)indices[0] : flat;
        size = axes == 1 ? count : block_size(count - done);
        if (axes > 1)
            flatten(indices, shape, axes, done, size, flat);
        if (batch != NULL)
            sort_into_bins(array, *batch, cells, size);
        else
            scatter(array, cells, amounts != NULL ? amounts + done : NULL, size);
    }
    sc_array_unlock(array);
}
