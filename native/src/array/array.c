/* Reading and replacing an array's cells. */
#include "array/cells.h"

void sc_array_read_states(const sc_array *array, uint64_t first, uint16_t *states, size_t count)
{
    uint64_t *words = array->words;
    if (array->shared)
        FOR_CELL_BITS(array->table, for (size_t index = 0; index < count; index++) states[index] =
                                        read_cell(array, first + index, bits));
    else
        FOR_CELL_BITS(array->table, for (size_t index = 0; index < count; index++) states[index] =
                                        get_cell(words, first + index, bits));
}

void sc_array_write_states(sc_array *array, uint64_t first, const uint16_t *states, size_t count)
{
    uint64_t *words = array->words;
    FOR_CELL_BITS(array->table, for (size_t index = 0; index < count; index++)
                                    set_cell(words, first + index, bits, states[index]));
}

void sc_array_move_shared(sc_array *array, uint64_t cell, uint16_t from, uint16_t to,
                          uint64_t *generator)
{
    const sc_table *table = array->table;
    unsigned width = table->cell_bits, shift;
    uint64_t *word;
    FOR_CELL_BITS(table, (word = &array->words[word_of(cell, bits)], shift = shift_of(cell, bits)));
    for (uint64_t seen = LOAD(word); from != to; sc_impl_thread.collisions++) {
        uint16_t now = state_in(table, seen, shift, width);
        if (now != from) {
            double weight = harmless(table->estimates[to] - table->estimates[from]);
            to = table_add(&table->finder, table->estimates[now], weight, generator);
            from = now;
        }
        if (from == to || SWAP(word, &seen, with_field(seen, shift, width, to)))
            return;
    }
}

void sc_impl_array_reset(sc_array *array)
{
    uint64_t words = words_for(array->table, array->cells);
    sc_array_lock(array);
    if (array->shared)
        for (uint64_t index = 0; index < words; index++)
            STORE(&array->words[index], 0);
    else
        memset(array->words, 0, words * sizeof *array->words);
    sc_array_unlock(array);
}

void sc_impl_array_set_counts(sc_array *array, uint64_t first, const double *counts, size_t count)
{
    const rung_finder finder = array->table->finder;
    uint64_t generator = new_generator(0);
    uint16_t states[BLOCK_CELLS];
    sc_array_lock(array);
    for (size_t done = 0, size; done < count; done += size) {
        size = block_size(count - done);
        for (size_t index = 0; index < size; index++)
            states[index] = table_add(&finder, 0, harmless(counts[done + index]), &generator);
        sc_array_write_states(array, first + done, states, size);
    }
    sc_array_unlock(array);
}

size_t sc_impl_array_set_states(sc_array *array, uint64_t first, const uint16_t *states,
                                size_t count)
{
    for (size_t index = 0; index < count; index++)
        if (states[index] > array->table->top || !array->table->states[states[index]].reachable)
            return index;
    sc_array_lock(array);
    sc_array_write_states(array, first, states, count);
    sc_array_unlock(array);
    return count;
}

void sc_impl_array_get_states(sc_array *array, uint64_t first, uint16_t *states, size_t count)
{
    sc_array_lock(array);
    sc_array_read_states(array, first, states, count);
    sc_array_unlock(array);
}

/* A shared word, made fit for private memory, where states are trusted. */
static uint64_t held_to_top(const sc_table *table, uint64_t word)
{
    unsigned width = table->cell_bits;
    if (table->top != (1u << width) - 1)
        for (unsigned shift = 0; shift + width <= 64; shift += width)
            word = with_field(word, shift, width, state_in(table, word, shift, width));
    return word;
}

void sc_impl_array_get_words(sc_array *array, uint64_t first, uint64_t *words, size_t count)
{
    sc_array_lock(array);
    if (array->shared)
        for (size_t index = 0; index < count; index++)
            words[index] = held_to_top(array->table, LOAD(&array->words[first + index]));
    else
        memcpy(words, array->words + first, count * sizeof *words);
    sc_array_unlock(array);
}

void sc_impl_array_set_words(sc_array *array, uint64_t first, const uint64_t *words, size_t count)
{
    sc_array_lock(array);
    if (array->shared)
        for (size_t index = 0; index < count; index++)
            STORE(&array->words[first + index], words[index]);
    else
        memcpy(array->words + first, words, count * sizeof *words);
    sc_array_unlock(array);
}

void sc_impl_array_estimates(sc_array *array, const uint64_t *places, double *estimates,
                             size_t count)
{
    const double *of_state = array->table->estimates;
    uint16_t states[BLOCK_CELLS];
    sc_array_lock(array);
    for (size_t done = 0, size; done < count; done += size) {
        size = block_size(count - done);
        if (places == NULL)
            sc_array_read_states(array, done, states, size);
        for (size_t index = 0; places != NULL && index < size; index++) {
            uint64_t cell = places[done + index] < array->cells ? places[done + index] : 0;
            FOR_CELL_BITS(array->table, states[index] = read_cell(array, cell, bits));
        }
        for (size_t index = 0; index < size; index++)
            estimates[done + index] = of_state[states[index]];
    }
    sc_array_unlock(array);
}

/* Four running sums, so that each add need not wait for the last. */
static double sum_of(const double *of_state, const uint16_t *states, size_t count)
{
    double sums[4] = {0};
    size_t index = 0;
    for (; index + 4 <= count; index += 4)
        for (size_t lane = 0; lane < 4; lane++)
            sums[lane] += of_state[states[index + lane]];
    for (; index < count; index++)
        sums[0] += of_state[states[index]];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

void sc_impl_array_sum(sc_array *array, uint64_t length, uint64_t inner, double *sums)
{
    const double *of_state = array->table->estimates;
    uint16_t states[BLOCK_CELLS];
    /* A run of cells goes into one sum if `inner` is 1, and across a row of sums otherwise. */
    uint64_t run = inner == 1 ? length : inner, runs_per_row = inner == 1 ? 1 : length;
    uint64_t in_run = 0, runs = 0;
    sc_array_lock(array);
    for (uint64_t done = 0, size; done < array->cells; done += size) {
        size = block_size(array->cells - done);
        sc_array_read_states(array, done, states, size);
        for (size_t at = 0, part; at < size; at += part) {
            part = run - in_run < size - at ? run - in_run : size - at;
            if (inner == 1)
                *sums += sum_of(of_state, states + at, part);
            for (size_t index = 0; inner != 1 && index < part; index++)
                sums[in_run + index] += of_state[states[at + index]];
            if ((in_run += part) < run)
                continue;
            in_run = 0;
            if (++runs == runs_per_row) {
                runs = 0;
                sums += inner;
            }
        }
    }
    sc_array_unlock(array);
}
