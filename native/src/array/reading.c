/* Reading estimates from an array. A function whose name ends in `_as` is inlined into its caller
 * once for each width of cell. States need no clamping here, because the table of estimates has an
 * entry for every value that a cell can hold. */
#include "array/reading.h"

#include "array/cells.h"

typedef double two_doubles __attribute__((vector_size(16)));

enum { ROWS_AHEAD = 8, LINES_AHEAD = 4 };

/* Decodes `count` cells that are `step` apart. The number of loads and stores limits its speed, so
 * it loads 10-bit cells a word at a time, and stores other cells' estimates two at a time. */
ALWAYS_INLINE void decode_as(const double *of_state, uint64_t *words, uint64_t cell, uint64_t step,
                             double *estimates, size_t count, unsigned bits)
{
    double *end = estimates + count;
    if (bits == 10 && step == 1) {
        for (; estimates < end && cell % 6 != 0; cell++)
            *estimates++ = of_state[load_cell(words, cell, bits)];
        for (uint64_t *next = words + cell / 6; end - estimates >= 6; estimates += 6, cell += 6) {
            uint64_t word = LOAD(next++);
            for (unsigned field = 0; field < 6; field++)
                estimates[field] = of_state[field_of(word, field * bits, bits)];
        }
    }
    for (; bits != 10 && end - estimates >= 8; estimates += 8, cell += 8 * step)
#pragma GCC unroll 4
        for (uint64_t at = 0; at < 8; at += 2) {
            two_doubles pair = {of_state[load_cell(words, cell + at * step, bits)],
                                of_state[load_cell(words, cell + (at + 1) * step, bits)]};
            memcpy(estimates + at, &pair, sizeof pair);
        }
    for (; estimates < end; cell += step)
        *estimates++ = of_state[load_cell(words, cell, bits)];
}

void sc_array_decode(const sc_array *array, uint64_t first, double *estimates, size_t count)
{
    FOR_CELL_BITS(array->table, decode_as(array->table->estimates, array->words, first, 1,
                                          estimates, count, bits));
}

void sc_impl_table_decode(const sc_table *table, void *cells, double *estimates, size_t count)
{
    sc_array_decode(&(sc_array){.table = table, .words = cells}, 0, estimates, count);
}

double sc_impl_array_estimate(sc_array *array, uint64_t cell)
{
    uint16_t state;
    sc_array_lock(array);
    FOR_CELL_BITS(array->table, state = load_cell(array->words, cell, bits));
    sc_array_unlock(array);
    return array->table->estimates[state];
}

ALWAYS_INLINE uint64_t start_of(const sc_selection *cells, int64_t row)
{
    return (uint64_t)(cells->first +
                      (cells->starts != NULL ? cells->starts[row] : row) * cells->row_step);
}

ALWAYS_INLINE void select_as(const sc_array *array, sc_selection cells, double *estimates,
                             unsigned bits)
{
    const double *of_state = array->table->estimates;
    uint64_t *words = array->words;
    size_t columns = (size_t)cells.columns, per_line = 512 / bits;
    /* This loop is so short that the processor overlaps its cache misses without prefetching. */
    if (columns == 1) {
        for (int64_t row = 0; row < cells.rows; row++)
            estimates[row] = of_state[load_cell(words, start_of(&cells, row), bits)];
        return;
    }
    size_t fetched = columns < LINES_AHEAD * per_line ? columns : LINES_AHEAD * per_line;
    for (int64_t row = 0; row < cells.rows; row++, estimates += columns) {
        if (row + ROWS_AHEAD < cells.rows) {
            uint64_t later = start_of(&cells, row + ROWS_AHEAD);
            for (size_t at = 0; at < fetched; at += per_line)
                __builtin_prefetch(address_of_cell(words, later + at, bits));
            __builtin_prefetch(address_of_cell(words, later + fetched - 1, bits));
        }
        uint64_t start = start_of(&cells, row);
        if (cells.column_step == 1)
            decode_as(of_state, words, start, 1, estimates, columns, bits);
        else
            decode_as(of_state, words, start, (uint64_t)cells.column_step, estimates, columns,
                      bits);
    }
}

void sc_impl_array_estimates(sc_array *array, const sc_selection *selection, double *estimates)
{
    sc_array_lock(array);
    FOR_CELL_BITS(array->table, select_as(array, *selection, estimates, bits));
    sc_array_unlock(array);
}

/* Sums `count` adjacent cells. It keeps several running sums, so that each addition need not wait
 * for the one before. */
ALWAYS_INLINE double sum_as(const double *of_state, uint64_t *words, uint64_t cell, size_t count,
                            unsigned bits)
{
    const unsigned lanes = bits == 10 ? 6 : 8;
    double sums[8] = {0};
    uint64_t end = cell + count;
    for (; bits == 10 && cell < end && cell % 6 != 0; cell++)
        sums[7] += of_state[load_cell(words, cell, bits)];
    for (; end - cell >= lanes; cell += lanes) {
        uint64_t word = bits == 10 ? LOAD(&words[cell / 6]) : 0;
#pragma GCC unroll 8
        for (unsigned lane = 0; lane < lanes; lane++)
            sums[lane] += of_state[bits == 10 ? field_of(word, lane * bits, bits)
                                              : load_cell(words, cell + lane, bits)];
    }
    for (; cell < end; cell++)
        sums[0] += of_state[load_cell(words, cell, bits)];
    return ((sums[0] + sums[1]) + (sums[2] + sums[3])) +
           ((sums[4] + sums[5]) + (sums[6] + sums[7]));
}

static void sum_each_row(const sc_array *array, uint64_t length, double *sums)
{
    const double *of_state = array->table->estimates;
    for (uint64_t start = 0; start < array->cells; start += length, sums++)
        for (uint64_t done = 0, size; done < length; done += size) {
            size = block_size(length - done);
            FOR_CELL_BITS(array->table,
                          *sums += sum_as(of_state, array->words, start + done, size, bits));
        }
}

/* Adds `rows` rows of `inner` cells to `sums`. Taking four rows at a time saves most of the loads
 * and stores of the sums. */
ALWAYS_INLINE void add_rows_as(const double *of_state, uint64_t *words, uint64_t cell,
                               uint64_t rows, uint64_t inner, double *sums, unsigned bits)
{
    for (; rows >= 4; rows -= 4, cell += 4 * inner)
        for (uint64_t at = 0; at < inner; at++)
            sums[at] += (of_state[load_cell(words, cell + at, bits)] +
                         of_state[load_cell(words, cell + inner + at, bits)]) +
                        (of_state[load_cell(words, cell + 2 * inner + at, bits)] +
                         of_state[load_cell(words, cell + 3 * inner + at, bits)]);
    for (; rows > 0; rows--, cell += inner)
        for (uint64_t at = 0; at < inner; at++)
            sums[at] += of_state[load_cell(words, cell + at, bits)];
}

/* Does the same for 10-bit cells. Those are faster to decode by whole words, so it decodes a block
 * at a time, regardless of where the rows end. */
static void add_packed_rows(const sc_array *array, uint64_t first, uint64_t count, uint64_t inner,
                            double *sums)
{
    double estimates[BLOCK_CELLS];
    for (uint64_t done = 0, column = 0, size; done < count; done += size) {
        size = block_size(count - done);
        sc_array_decode(array, first + done, estimates, size);
        for (uint64_t at = 0, part; at < size; at += part) {
            part = inner - column < size - at ? inner - column : size - at;
            for (uint64_t index = 0; index < part; index++)
                sums[column + index] += estimates[at + index];
            column = column + part < inner ? column + part : 0;
        }
    }
}

void sc_impl_array_sum(sc_array *array, uint64_t length, uint64_t inner, double *sums)
{
    const sc_table *table = array->table;
    sc_array_lock(array);
    if (inner == 1)
        sum_each_row(array, length, sums);
    for (uint64_t first = 0; inner != 1 && first < array->cells;
         first += length * inner, sums += inner)
        if (table->cell_bits == 8)
            add_rows_as(table->estimates, array->words, first, length, inner, sums, 8);
        else if (table->cell_bits == 16)
            add_rows_as(table->estimates, array->words, first, length, inner, sums, 16);
        else
            add_packed_rows(array, first, length * inner, inner, sums);
    sc_array_unlock(array);
}
