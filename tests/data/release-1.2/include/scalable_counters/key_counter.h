/*
 * Counting any number of distinct keys in fixed memory, with bounds that are certain.
 *
 *     sc_key_counter *paths;
 *     sc_key_counter_new(10000, 64, &paths);
 *     sc_key_counter_inc(paths, sc_key_text("/cart", 5), 1);
 *
 * Nothing here takes a lock. Every function that neither makes nor frees something may be called
 * from a signal handler.
 */
#ifndef SCALABLE_COUNTERS_KEY_COUNTER_H
#define SCALABLE_COUNTERS_KEY_COUNTER_H

#include "base.h"

#define SC_DEFAULT_KEY_CAPACITY 10000
#define SC_DEFAULT_KEY_BYTES 64
#define SC_KEY_DIGEST_BYTES 12

typedef struct sc_key_counter sc_key_counter;

/* Keys of different types are different keys. docs/formats.md gives the bytes of each. */
typedef enum sc_key_type { SC_KEY_TEXT, SC_KEY_BYTES, SC_KEY_INT, SC_KEY_TUPLE } sc_key_type;

/* Refers to a key's bytes, and does not own them. */
typedef struct sc_key {
    const void *bytes;
    size_t size;
    sc_key_type type;
} sc_key;

/* These make the key that Python knows as a str (give it in UTF-8), as bytes, and as an int. */
static inline sc_key sc_key_text(const char *text, size_t size)
{
    sc_key key = {text, size, SC_KEY_TEXT};
    return key;
}

static inline sc_key sc_key_bytes(const void *bytes, size_t size)
{
    sc_key key = {bytes, size, SC_KEY_BYTES};
    return key;
}

static inline sc_key sc_key_int(const int64_t *number)
{
    sc_key key = {number, sizeof *number, SC_KEY_INT};
    return key;
}

/* What is known of one key's count. Both the true count and `estimate` are between `low` and
 * `high`, inclusive. */
typedef struct sc_key_count {
    uint64_t estimate, low, high;
} sc_key_count;

/* One key of a reading. */
typedef struct sc_key_entry {
    sc_key key;
    bool cut; /* the key was too long to keep, and `key` is only its start */
    /* A hash of the whole key, which is the same in every counter and every release. */
    uint8_t digest[SC_KEY_DIGEST_BYTES];
    sc_key_count count;
} sc_key_entry;

/* What a key counter held when it was read. */
typedef struct sc_key_reading {
    uint64_t total;        /* the exact number of events */
    uint64_t unlisted;     /* no key that is missing from `entries` has a higher true count */
    size_t size;           /* how many entries there are */
    sc_key_entry *entries; /* the largest estimate comes first */
} sc_key_reading;

/* Makes an empty key counter that is in no pool, and stores it in `*counter`. It remembers about
 * `capacity` keys, and keeps a key whole if it has at most `key_bytes` bytes.
 *
 * Returns SC_OK, SC_BAD_CAPACITY, SC_BAD_KEY_BYTES, or SC_SYSTEM_ERROR if memory is short. */
SC_API sc_status sc_key_counter_new(size_t capacity, size_t key_bytes, sc_key_counter **counter);

/* Frees what sc_key_counter_new or sc_pool_key_counter made, once no thread uses it. Counts that
 * are in a pool stay there. NULL is harmless. */
SC_API void sc_key_counter_free(sc_key_counter *counter);

/* Counts `amount` events for a key.
 *
 * Returns SC_OK, or SC_TOTAL_TOO_LARGE, having counted nothing, if the total could not stay exact.
 * That never happens while the total, with `amount`, is below 2^63. */
SC_API sc_status sc_key_counter_inc(sc_key_counter *counter, sc_key key, uint64_t amount);

/* Counts one event for each of `count` keys, faster than a loop does. Returns as
 * sc_key_counter_inc does. After a failure, some of the first keys may have been counted. */
SC_API sc_status sc_key_counter_inc_many(sc_key_counter *counter, const sc_key *keys, size_t count);

/* Returns a key's count. For a key that is not remembered, `estimate` and `low` are 0. */
SC_API sc_key_count sc_key_counter_get(const sc_key_counter *counter, sc_key key);

/* Returns the exact number of events since the last reset. */
SC_API uint64_t sc_key_counter_total(const sc_key_counter *counter);

/* Returns the size of the counter's table in bytes. It includes the keys, and never changes. */
SC_API size_t sc_key_counter_bytes(const sc_key_counter *counter);

/* Empties the counter, all at one instant. It takes time in proportion to the capacity. */
SC_API void sc_key_counter_reset(sc_key_counter *counter);

/* Reads the `limit` most common keys, or all that are remembered if there are fewer, and stores
 * the reading in `*reading`. Free it with sc_key_reading_free, to which NULL is harmless.
 *
 * Returns SC_OK, or SC_SYSTEM_ERROR if memory is short. */
SC_API sc_status sc_key_counter_read(const sc_key_counter *counter, size_t limit,
                                     sc_key_reading **reading);
SC_API void sc_key_reading_free(sc_key_reading *reading);

#endif
