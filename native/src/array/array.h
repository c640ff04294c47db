/*
 * Arrays of narrow counters.
 *
 * Purpose
 *
 * An array holds many counters of one scheme of at most 16 bits, with nothing but a state for each.
 * Such a scheme has so few states that it can be tabulated (table.h), so the same code serves every
 * scheme. inc.h counts events, merging.h adds arrays, and reading.h turns states into estimates.
 *
 * Layout
 *
 * Each counter is a cell. Cells are packed into 64-bit words, with the first cell in the low bits:
 *
 *                   63                                                              0
 *                   +---------------------------------------------------------------+
 *     8-bit cells   |   7   |   6   |   5   |   4   |   3   |   2   |   1   |   0   |
 *                   +---------------------------------------------------------------+
 *     10-bit cells  |xxx|    5    |    4    |    3    |    2    |    1    |    0    |
 *                   +---------------------------------------------------------------+
 *     16-bit cells  |       3       |       2       |       1       |       0       |
 *                   +---------------------------------------------------------------+
 *
 * A scheme gets the narrowest cell that holds it. With 10-bit cells, four bits (x) are unused.
 *
 * A private array belongs to one process. Each call takes the array's lock once (lock.h), and then
 * writes with plain stores. Its states are trusted: none is above the scheme's top.
 *
 * A shared array lives in a pool, where other processes count on it too. It has no lock, because a
 * process could die while holding one. The rest of this comment is about shared arrays.
 *
 * Invariants
 *
 * - No cell spans two words, and counting and merging change a word only by compare-and-swap of the
 *   whole word. So a writer never undoes a write to a neighbouring cell.
 * - Each event is drawn for once. Drawing again after a failed compare-and-swap would undercount,
 *   for the reason that schemes/shared_word.h gives.
 * - A cell may hold any bits, since another process can write anything there. A state above the top
 *   is treated as the top, so no lookup leaves its table.
 *
 * Steps
 *
 * 1. The writer loads the cell's state, `from`, and draws its next state, `to`. If they are equal,
 *    it is done and has written nothing.
 * 2. It loads the cell's word.
 * 3. If the cell in that word no longer holds `from`, another writer or a reset came first. The
 *    writer then adds the weight f(to) - f(from) to the cell's new state by approximate addition,
 *    which gives it a new `from` and `to`. If those are equal, it is done.
 * 4. It compares-and-swaps the word for one in which this cell holds `to`. If that fails, it goes
 *    back to step 3 with the word's new value. When only a neighbour changed, step 3 does nothing.
 *
 * sc_array_move_shared is steps 2 to 4. A reset stores zero in each word in turn, and a reader
 * loads each cell atomically. Neither is atomic across the array. No word publishes other memory,
 * so all of these accesses are relaxed.
 *
 * Kills and stalls
 *
 * Each compare-and-swap takes a word from valid states to valid states, and a writer holds nothing
 * between them. A killed writer loses only the part of its own call that it had not yet written. No
 * one waits for a stalled writer, which carries on at step 3 or 4 when it wakes.
 *
 * Checks
 *
 * native/tests/array/test_array.c forces step 3 and checks its mean, and counts from several
 * threads under ThreadSanitizer. tests/array/test_array_sharing.py checks that processes do not
 * disturb neighbouring cells, that collisions bring no bias, and that overwritten cells read as
 * saturated. There is no Spin model of arrays.
 */
#ifndef SC_ARRAY_H
#define SC_ARRAY_H

#include "array/table.h"

#define SC_MAX_AXES 32

/* A flat array of `cells` cells. The caller owns the table and the words, and keeps them alive. */
typedef struct sc_array {
    const sc_table *table;
    uint64_t *words;
    uint64_t cells;
    bool shared;
    uint32_t lock; /* starts at 0; unused if the array is shared */
} sc_array;

/* Returns whether another thread seems to hold the lock. It is only a hint, by which the binding
 * decides to release the GIL before a call that may wait. */
static inline bool sc_array_is_busy(const sc_array *array)
{
    return LOAD(&array->lock) != 0;
}

/* Sets every cell to state 0. */
SC_API void sc_impl_array_reset(sc_array *array);

/* The functions below do not check `first` and `count`, which must lie within the array. */

/* Replaces `count` cells of a private array, from `first` on, with `states`, and returns `count`.
 * If the scheme cannot reach one of the states, it changes nothing and returns that state's
 * index. */
SC_API size_t sc_impl_array_set_states(sc_array *array, uint64_t first, const uint16_t *states,
                                       size_t count);

/* Copies the states of `count` cells, from `first` on, into `states`. */
SC_API void sc_impl_array_get_states(sc_array *array, uint64_t first, uint16_t *states,
                                     size_t count);

/* Copy whole words out of the array and into it; `first` and `count` are in words. States that are
 * read from a shared array are clamped to the top. States that are written must be valid, and
 * overwrite whatever other writers have counted. */
SC_API void sc_impl_array_get_words(sc_array *array, uint64_t first, uint64_t *words, size_t count);
SC_API void sc_impl_array_set_words(sc_array *array, uint64_t first, const uint64_t *words,
                                    size_t count);

/* Take and release a private array's lock. They do nothing to a shared array. */
void sc_array_lock(sc_array *array);
void sc_array_unlock(sc_array *array);

/* Like sc_impl_array_get_states, for a caller that holds the lock. */
void sc_array_read_states(const sc_array *array, uint64_t first, uint16_t *states, size_t count);

/* Stores valid states in a private array, for a caller that holds the lock. */
void sc_array_write_states(sc_array *array, uint64_t first, const uint16_t *states, size_t count);

/* Moves a cell of a shared array from state `from` to state `to`. If the cell no longer holds
 * `from`, it adds f(to) - f(from) to whatever the cell holds now. */
void sc_array_move_shared(sc_array *array, uint64_t cell, uint16_t from, uint16_t to,
                          uint64_t *generator);

#endif
