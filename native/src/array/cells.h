/* Loading and storing single cells. array.h shows how cells are packed into words. In every
 * function here, `bits` is the width of a cell (8, 10 or 16), and should be a constant. */
#ifndef SC_ARRAY_CELLS_H
#define SC_ARRAY_CELLS_H

#include "array/table.h"

/* Long operations work on blocks of this many cells. A block fits in the first-level cache, and is
 * a whole number of words for every width of cell. */
enum { BLOCK_CELLS = 1536 };

/* Runs `statement` with `bits` defined as a constant, so that the compiler generates specialised
 * code for each width of cell. */
#define FOR_CELL_BITS(table, statement)                                                            \
    do {                                                                                           \
        if ((table)->cell_bits == 8) {                                                             \
            enum { bits = 8 };                                                                     \
            statement;                                                                             \
        } else if ((table)->cell_bits == 10) {                                                     \
            enum { bits = 10 };                                                                    \
            statement;                                                                             \
        } else {                                                                                   \
            enum { bits = 16 };                                                                    \
            statement;                                                                             \
        }                                                                                          \
    } while (0)

typedef uint16_t __attribute__((may_alias)) wide_cell;

ALWAYS_INLINE uint64_t word_of(uint64_t cell, unsigned bits)
{
    return cell / (64 / bits);
}

ALWAYS_INLINE unsigned shift_of(uint64_t cell, unsigned bits)
{
    return (unsigned)(cell % (64 / bits)) * bits;
}

ALWAYS_INLINE uint16_t field_of(uint64_t word, unsigned shift, unsigned bits)
{
    return (uint16_t)(word >> shift & ((1u << bits) - 1));
}

ALWAYS_INLINE uint64_t with_field(uint64_t word, unsigned shift, unsigned bits, uint16_t state)
{
    return word ^ (uint64_t)(field_of(word, shift, bits) ^ state) << shift;
}

/* Returns the address of a cell, or for a 10-bit cell the address of its word. */
ALWAYS_INLINE void *address_of_cell(uint64_t *words, uint64_t cell, unsigned bits)
{
    /* This uses integers and not pointer arithmetic, because a cell that is only prefetched may be
     * out of range. */
    return (void *)((uintptr_t)words + (bits == 10 ? word_of(cell, bits) * 8 : cell * (bits / 8)));
}

/* get_cell and set_cell are not atomic, so they are only for private arrays. */
ALWAYS_INLINE uint16_t get_cell(uint64_t *words, uint64_t cell, unsigned bits)
{
    void *address = address_of_cell(words, cell, bits);
    if (bits == 10)
        return field_of(*(uint64_t *)address, shift_of(cell, bits), bits);
    return bits == 8 ? *(uint8_t *)address : *(wide_cell *)address;
}

ALWAYS_INLINE void set_cell(uint64_t *words, uint64_t cell, unsigned bits, uint16_t state)
{
    void *address = address_of_cell(words, cell, bits);
    if (bits == 10)
        *(uint64_t *)address = with_field(*(uint64_t *)address, shift_of(cell, bits), bits, state);
    else if (bits == 8)
        *(uint8_t *)address = (uint8_t)state;
    else
        *(wide_cell *)address = state;
}

/* Returns the state of the cell at `shift` in a word. Another process may have written anything to
 * a shared word, so the state is clamped to the top. */
ALWAYS_INLINE uint16_t state_in(const sc_table *table, uint64_t word, unsigned shift, unsigned bits)
{
    uint16_t state = field_of(word, shift, bits);
    return state < table->top ? state : table->top;
}

/* Loads a cell atomically, from a private or a shared array. The result may be above the top. */
ALWAYS_INLINE uint16_t load_cell(uint64_t *words, uint64_t cell, unsigned bits)
{
    void *address = address_of_cell(words, cell, bits);
    if (bits == 10)
        return field_of(LOAD((uint64_t *)address), shift_of(cell, bits), bits);
    return bits == 8 ? LOAD((uint8_t *)address) : LOAD((wide_cell *)address);
}

/* Like load_cell, but clamps the state to the top. */
ALWAYS_INLINE uint16_t read_cell(const sc_table *table, uint64_t *words, uint64_t cell,
                                 unsigned bits)
{
    uint16_t state = load_cell(words, cell, bits);
    return state < table->top ? state : table->top;
}

static inline uint64_t words_for(const sc_table *table, uint64_t cells)
{
    return (cells + 64 / table->cell_bits - 1) / (64 / table->cell_bits);
}

static inline size_t block_size(uint64_t remaining)
{
    return remaining < BLOCK_CELLS ? remaining : BLOCK_CELLS;
}

#endif
