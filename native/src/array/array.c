/* Access to an array's states and words. array.h describes the layout and the protocol. */
#include "array/array.h"

#include "array/cells.h"
#include "array/counting.h"
#include "array/lock.h"

void sc_array_lock(sc_array *array)
{
    if (!array->shared)
        sc_word_lock(&array->lock);
}

void sc_array_unlock(sc_array *array)
{
    if (!array->shared)
        sc_word_unlock(&array->lock);
}

/* Returns how many of these cells can be handled six at a time, as whole words. That needs a
 * private array of 10-bit cells, and `first` must be the first cell of a word. */
static size_t in_whole_words(const sc_array *array, uint64_t first, size_t count)
{
    return array->table->cell_bits == 10 && !array->shared && first % 6 == 0 ? count / 6 * 6 : 0;
}

void sc_array_read_states(const sc_array *array, uint64_t first, uint16_t *restrict states,
                          size_t count)
{
    const sc_table *table = array->table;
    uint64_t *words = array->words;
    size_t at = 0, whole = in_whole_words(array, first, count);
    for (const uint64_t *word = words + first / 6; at < whole; at += 6, word++)
        for (unsigned field = 0; field < 6; field++)
            states[at + field] = field_of(*word, 10 * field, 10);
    if (array->shared)
        FOR_CELL_BITS(table, for (; at < count; at++) states[at] =
                                 read_cell(table, words, first + at, bits));
    else
        FOR_CELL_BITS(table,
                      for (; at < count; at++) states[at] = get_cell(words, first + at, bits));
}

void sc_array_write_states(sc_array *array, uint64_t first, const uint16_t *restrict states,
                           size_t count)
{
    uint64_t *words = array->words;
    size_t at = 0, whole = in_whole_words(array, first, count);
    for (uint64_t *word = words + first / 6; at < whole; at += 6, word++) {
        uint64_t packed = 0;
        for (unsigned field = 0; field < 6; field++)
            packed |= (uint64_t)states[at + field] << 10 * field;
        *word = packed;
    }
    FOR_CELL_BITS(array->table,
                  for (; at < count; at++) set_cell(words, first + at, bits, states[at]));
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
            double weight = non_negative(table->estimates[to] - table->estimates[from]);
            to = table_add(&table->finder, table->estimates[now], weight, generator);
            from = now;
        }
        if (from == to || COMPARE_AND_SWAP(word, &seen, with_field(seen, shift, width, to)))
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

/* Returns the word with each state clamped to the top. A shared word needs this before it goes into
 * private memory, where states are trusted. */
static uint64_t clamped_to_top(const sc_table *table, uint64_t word)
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
            words[index] = clamped_to_top(array->table, LOAD(&array->words[first + index]));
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
