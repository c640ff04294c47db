/* What the tests of key counters share. Their keys are the integers from 0. */
#ifndef SC_KEY_TOOLS_H
#define SC_KEY_TOOLS_H

#include <string.h>
#include <sys/mman.h>

#include "check.h"
#include "instruments/keys/key_counter.h"
#include "instruments/keys/key_table.h"
#include "scalable_counters/thread.h"

static inline void *shared_memory(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

/* Returns a table that forked children share. */
static inline sc_key_counter shared_table(uint32_t capacity)
{
    sc_key_parameters parameters = {capacity, 8};
    return sc_key_table_at(shared_memory(sc_key_table_bytes(parameters)), parameters, 1, 2);
}

static inline void add(sc_key_counter *counter, int64_t key, uint64_t amount)
{
    CHECK(sc_key_counter_inc(counter, sc_key_int(&key), amount) == SC_OK);
}

static inline sc_key_count count_of(const sc_key_counter *counter, int64_t key)
{
    return sc_key_counter_get(counter, sc_key_int(&key));
}

static inline int64_t key_of(const sc_key_entry *entry)
{
    int64_t key;
    CHECK(entry->key.type == SC_KEY_INT && entry->key.size == sizeof key && !entry->cut);
    memcpy(&key, entry->key.bytes, sizeof key);
    return key;
}

/* Returns what a reading says of a key, and checks that it lists the key at most once. */
static inline sc_key_count count_in_reading(const sc_key_reading *reading, int64_t key)
{
    sc_key_count count = {.high = reading->unlisted};
    for (size_t at = 0; at < reading->size; at++)
        if (key_of(&reading->entries[at]) == key) {
            CHECK(count.low == 0);
            count = reading->entries[at].count;
        }
    return count;
}

/* Checks a count that was read when the true one was at least `finished` and at most `begun`. */
static inline void check_count(sc_key_count count, uint64_t finished, uint64_t begun)
{
    if (count.low > begun || count.high < finished || count.estimate < count.low ||
        count.estimate > count.high)
        FAIL("%lu in [%lu, %lu] does not fit a true count from %lu to %lu", count.estimate,
             count.low, count.high, finished, begun);
}

/* Checks the total and the first `keys` keys in that way, one by one and in a reading. */
static inline void check_all(const sc_key_counter *counter, const uint64_t *finished,
                             const uint64_t *begun, int64_t keys)
{
    sc_key_reading *reading;
    CHECK(sc_key_counter_read(counter, SIZE_MAX, &reading) == SC_OK);
    uint64_t least = 0, most = 0;
    for (int64_t key = 0; key < keys; key++) {
        check_count(count_of(counter, key), finished[key], begun[key]);
        check_count(count_in_reading(reading, key), finished[key], begun[key]);
        least += finished[key];
        most += begun[key];
    }
    CHECK(least <= reading->total && reading->total <= most);
    sc_key_reading_free(reading);
}

/* Returns a key below `keys`. Low ones are much more likely. */
static inline int64_t skewed_key(uint64_t keys)
{
    return (int64_t)(sc_impl_random() % (1 + sc_impl_random() % (1 + sc_impl_random() % keys)));
}

#endif
