/*
 * The table behind a key counter, and the lock-free protocol that keeps its bounds certain.
 *
 * The table is 16-way set-associative. A keyed hash of a key chooses its bucket and gives its
 * fingerprint. A bucket has 16 *key slots*, each of which counts one key, and 16 *miss cells*,
 * which count the events of keys that have no slot. The fingerprint chooses the key's cell, so the
 * cells are one row of a count-min sketch. A key without a slot takes over the bucket's smallest
 * one with a chance that falls as that slot's count grows. That is the randomised admission of Ben
 * Basat, Einziger, Friedman and Kassner. It decides only which keys are remembered: the bounds
 * hold whatever is drawn.
 *
 *     | header | stripes of the total | all key slots | all miss cells | each slot's key text |
 *
 * A slot is two words, which always change together, in one 16-byte compare-and-swap:
 *
 *                63           45 44                        1   0
 *               +---------------+---------------------------+---+
 *     tenancy   |     base      |        fingerprint        | 0 |   xor the salt
 *               +---------------+--------------+------------+---+
 *     tally     |             hits             |     slack      |
 *               +------------------------------+----------------+
 *                63                          12 11             0
 *
 * - `hits` counts the key's events since it got the slot, exactly.
 * - `slack` is at least the number of its events before that. A slot is *pending* until its slack
 * is known, and *settled* from then on.
 * - `base` is what the slot had counted for earlier keys. It is a fair guess at the events that the
 *   key had before, so the estimate is hits + min(base, slack). It rises at each takeover, so a
 *   tenancy word never recurs.
 *
 * `base` and `slack` are small floating-point numbers, and are always rounded up. The salt matters
 * only for resets, and is explained there.
 *
 * COUNTING (key_counting.c)
 *
 * A writer first adds its amount to the total. Then it loads the key's cell, and *then* looks for
 * the fingerprint in the bucket. If a compare-and-swap fails, it loads and looks again.
 *
 * - Hit: a slot has the key, and is not pending. It adds to `hits`.
 * - Miss: no slot has the key, and the bucket is full. It swaps the cell from the value that it
 *   loaded to that plus its amount.
 * - Admission: instead of missing, it takes the first empty slot, or sometimes the smallest. It
 *   raises the old key's cell to that key's upper bound, and then swaps in its own key as pending.
 * - Settling: a slot has the key, and is pending. Whoever finds that does these steps.
 *   1. If another slot has the key too, it vacates this one, which has no hits, and starts again.
 *   2. It writes the key's text.
 *   3. It adds 1 to the key's cell, which makes every miss that is under way fail and look again.
 *   4. It sets `slack` to what the cell held before step 3, and `hits` to its own amount.
 *   A slot that was empty skips steps 1 and 3, and gets a slack of 0, since slots fill in order and
 *   nothing misses until all are full. So a key that came early, and stayed, is counted exactly.
 *
 * Invariants:
 *
 * 1. A key has at most one settled slot. Of two slots that hold it at once, the later to be swapped
 *    in sees the other in step 1.
 * 2. A key's events that are not among the hits of its settled slot number at most its cell. A miss
 *    adds to the cell, and an eviction raises the cell before it swaps the exact hits that it saw.
 * 3. They also number at most that slot's slack. A miss that succeeds before step 3 is part of the
 *    slack. One that loaded the cell before step 3 fails after it. One that loads the cell later
 *    then sees the slot, and does not miss. An earlier slot of the key was gone by step 1, so its
 *    hits were in the cell by step 3.
 *
 * So hits <= true count <= hits + min(slack, cell), and a key with no settled slot has at most its
 * cell. An event enters those bounds in a single compare-and-swap, and every other write leaves
 * them true. So a writer may be killed or stalled at any instruction. At worst its own event is in
 * the total and under no key, a cell is higher than it need be, or a slot is left pending for the
 * key's next writer. A writer admits its key at most once in a call, so some writer always
 * finishes.
 *
 * Nothing wraps. `hits` sticks at 2^52 - 1 and a cell at 2^63 - 1, and the upper bound is then the
 * total. The total refuses an amount that it cannot hold (key_total.h).
 *
 * READING (key_reading.c)
 *
 * A reader never writes or waits. It loads a slot's tenancy, its tally, and its tenancy again. If
 * the tenancy is unchanged then the tally is that key's, and otherwise the slot is ignored. It
 * loads the cells *after* the slots, so the hits of a key that was evicted meanwhile are in them.
 * Hence `low` is at most the events begun before the read ended, and `high` is at least the events
 * finished before it began. Key text is not protected, but checked: see key_text.h.
 *
 * RESETTING (key_counter.c)
 *
 * A reset is one compare-and-swap that advances the header's generation, so it happens wholly or
 * not at all. Every tenancy, cell and stripe is stored combined with its generation's *salt*, a
 * 64-bit scramble whose lowest bit is the generation's parity. A word of the wrong parity is
 * *stale*, and reads as empty. Before a reset advances the generation, it rewrites each stale word
 * as empty, so no word is ever more than one generation old.
 *
 * Whoever changes a word loads it, then confirms that the generation is still its own, and then
 * swaps. If the generation has moved on, a writer stops, since its event came before the reset, and
 * a reader returns the empty table that the reset left. A process that stalls just before its swap
 * can succeed only while the word is unchanged. The salt keeps a word from recurring in a later
 * generation, even with the same key and count, barring a coincidence in 63 bits.
 *
 * All these accesses are sequentially consistent. native/models/keys.pml checks the protocol.
 * native/tests/keys runs other writers, readers and resets between each two instructions, and
 * races and kills real ones.
 */
#ifndef SC_KEY_TABLE_H
#define SC_KEY_TABLE_H

#include "base/pair.h"
#include "scalable_counters/key_counter.h"

#define LOAD_IN_ORDER(word) __atomic_load_n(word, __ATOMIC_SEQ_CST)
#define SWAP_IN_ORDER(word, seen, value)                                                           \
    __atomic_compare_exchange_n(word, seen, value, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)

enum {
    BUCKET_SLOTS = 16, /* a bucket has as many miss cells */
    FINGERPRINT_BITS = 44,
    BASE_SHIFT = FINGERPRINT_BITS + 1,
    BASE_MANTISSA_BITS = 13,
    SLACK_BITS = 12,
    SLACK_MANTISSA_BITS = 6,
    PENDING = (1 << SLACK_BITS) - 1 /* the whole tally of a pending slot, which has no hits */
};

#define MAX_HITS (UINT64_MAX >> SLACK_BITS)
#define MAX_SALTED_COUNT (UINT64_MAX >> 1)

/* Set in a generation that began with a removal from a pool, and not with a reset. */
#define BEGAN_WITH_CLEARING (UINT64_C(1) << 63)

struct key_slot {
    uint64_t tenancy, tally;
};

/* A part of the total: see key_total.h. */
struct key_stripe {
    uint64_t events, reset_total;
};

/* The first cache line of a table. A table of zeros is valid and empty. */
struct key_header {
    uint64_t generation;
    uint64_t last_clearing; /* the generation that the pool gave the last clearing: see kind.h */
    struct key_stripe large_amounts;
};

/* A process's private description of a table. Every address and size comes from here, so nothing
 * that another process writes in the table can send an access out of bounds. */
struct sc_key_counter {
    struct key_header *header;
    struct key_slot *slots;
    uint64_t *cells;
    uint8_t *texts;
    uint64_t hash_key[2];
    uint32_t buckets, stripes, key_bytes, text_bytes;
    void *allocation; /* the table's memory, if it is to be freed with this description */
};

/* Generations */

/* The generation in which a call works, and its salt. */
struct key_generation {
    uint64_t number, salt;
};

static inline uint64_t salt_of(uint64_t generation)
{
    return (generation & ~BEGAN_WITH_CLEARING) * UINT64_C(0x9e3779b97f4a7c15);
}

static inline struct key_generation current_generation(const sc_key_counter *counter)
{
    uint64_t number = LOAD_IN_ORDER(&counter->header->generation);
    return (struct key_generation){number, salt_of(number)};
}

static inline bool is_current(const sc_key_counter *counter, struct key_generation generation)
{
    return LOAD_IN_ORDER(&counter->header->generation) == generation.number;
}

static inline bool is_stale(uint64_t word, uint64_t salt)
{
    return (word ^ salt) & 1;
}

/* A cell or a stripe holds the salt plus twice its count. */
static inline uint64_t salted_count(uint64_t count, uint64_t salt)
{
    return salt + 2 * count;
}

static inline uint64_t count_in(uint64_t word, uint64_t salt)
{
    return is_stale(word, salt) ? 0 : (word - salt) / 2;
}

/* Returns a slot's tenancy without its salt, which is 0 if the slot is empty. */
static inline uint64_t tenancy_in(uint64_t word, uint64_t salt)
{
    return is_stale(word, salt) ? 0 : word ^ salt;
}

/* The fields of a slot */

/* Returns the code of the smallest floating-point number that is at least `value`. A code has an
 * exponent above its mantissa, so codes are in the order of their values, and a value below
 * 2^(mantissa_bits + 1) is its own code. */
static inline uint64_t code_rounded_up(uint64_t value, unsigned mantissa_bits)
{
    if (value >> (mantissa_bits + 1) == 0)
        return value;
    unsigned shift = 63 - (unsigned)__builtin_clzll(value) - mantissa_bits;
    return ((uint64_t)shift << mantissa_bits) + ((value - 1) >> shift) + 1;
}

static inline uint64_t value_of_code(uint64_t code, unsigned mantissa_bits)
{
    if (code >> (mantissa_bits + 1) == 0)
        return code;
    uint64_t shift = (code >> mantissa_bits) - 1;
    return (code - (shift << mantissa_bits)) << shift;
}

/* Returns a key's fingerprint. It is never 0, which marks a slot that holds no key. */
static inline uint64_t fingerprint_of_hash(uint64_t hash)
{
    uint64_t fingerprint = hash % (UINT64_C(1) << FINGERPRINT_BITS);
    return fingerprint + (fingerprint == 0);
}

static inline uint64_t fingerprint_of_tenancy(uint64_t tenancy)
{
    return (tenancy >> 1) % (UINT64_C(1) << FINGERPRINT_BITS);
}

static inline uint64_t base_of(uint64_t tenancy)
{
    return value_of_code(tenancy >> BASE_SHIFT, BASE_MANTISSA_BITS);
}

static inline uint64_t hits_of(uint64_t tally)
{
    return tally >> SLACK_BITS;
}

/* Returns the most events that a settled slot's key can have had, given its cell's count, or
 * UINT64_MAX if a count has saturated. */
static inline uint64_t upper_bound(uint64_t tally, uint64_t cell)
{
    uint64_t slack = value_of_code(tally & PENDING, SLACK_MANTISSA_BITS);
    uint64_t earlier = slack < cell ? slack : cell;
    return hits_of(tally) == MAX_HITS || earlier == MAX_SALTED_COUNT ? UINT64_MAX
                                                                     : hits_of(tally) + earlier;
}

/* Finding a key's place */

/* Returns the index of the first slot, and of the first cell, of the hash's bucket. The bucket
 * comes from the hash's top bits, and the fingerprint from the others. */
static inline size_t bucket_start(const sc_key_counter *counter, uint64_t hash)
{
    return (size_t)((sc_impl_wide)hash * counter->buckets >> 64) * BUCKET_SLOTS;
}

static inline uint64_t *cell_of(const sc_key_counter *counter, size_t start, uint64_t fingerprint)
{
    return &counter->cells[start + fingerprint % BUCKET_SLOTS];
}

#endif
