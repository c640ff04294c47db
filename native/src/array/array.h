/*
 * Arrays of narrow counters.
 *
 * Cells are packed into 64-bit words: eight of 8 bits, six of 10 or four of 16, the first in the
 * low bits. A private array takes one lock for each call and uses plain stores. A shared one, in a
 * pool, takes no lock and swaps whole words.
 */
#ifndef SC_ARRAY_H
#define SC_ARRAY_H

#include "array/table.h"

#define SC_MAX_AXES 32

typedef struct sc_array {
    const sc_table *table;
    uint64_t *words;
    uint64_t cells;
    bool shared;
    uint32_t lock; /* start it at 0 */
} sc_array;

/* Whether a call would now have to wait for another thread's. */
static inline bool sc_array_is_busy(const sc_array *array)
{
    return LOAD(&array->lock) != 0;
}

SC_API void sc_impl_array_reset(sc_array *array);

/* In what follows, the caller keeps `first` and `count` within the array. */

/* Replaces cells with these states. Returns the position of the first that the scheme cannot
 * reach, having changed nothing, or `count`. */
SC_API size_t sc_impl_array_set_states(sc_array *array, uint64_t first, const uint16_t *states,
                                       size_t count);
SC_API void sc_impl_array_get_states(sc_array *array, uint64_t first, uint16_t *states,
                                     size_t count);

/* Whole words, in and out; `first` and `count` are in words. */
SC_API void sc_impl_array_get_words(sc_array *array, uint64_t first, uint64_t *words, size_t count);
SC_API void sc_impl_array_set_words(sc_array *array, uint64_t first, const uint64_t *words,
                                    size_t count);

/* These do nothing to a shared array. */
void sc_array_lock(sc_array *array);
void sc_array_unlock(sc_array *array);

void sc_array_read_states(const sc_array *array, uint64_t first, uint16_t *states, size_t count);

/* Only for a private array. */
void sc_array_write_states(sc_array *array, uint64_t first, const uint16_t *states, size_t count);

/* Moves a shared cell from one state to another. If it has changed meanwhile, what the move would
 * have added is added to its new state. */
void sc_array_move_shared(sc_array *array, uint64_t cell, uint16_t from, uint16_t to,
                          uint64_t *generator);

#endif
