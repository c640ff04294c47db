/*
 * Key counters in a pool.
 *
 * A key counter has no labels, and its table may be most of the pool. So its entry owns the table
 * as an array's entry owns its cells, which are allocated once however many processes race, and
 * never leak (space.h). Its `kind` of series is NULL, as an array's is.
 *
 * In the file, it *is* an array: one that has parameters, which no real array has. Release 1.1
 * refuses a pool that holds a kind that it does not know, but it accepts such an array, and leaves
 * it out of its snapshots. It also sees that the name is taken, and cannot open the array, since no
 * request of its own matches those parameters. If it removes the name, it zeroes the cells, which
 * leaves an empty table.
 *
 * The table's hash key is derived from the pool's, so every process finds the same one.
 */
#ifndef SC_POOL_KEY_COUNTERS_H
#define SC_POOL_KEY_COUNTERS_H

#include "pool/entry.h"

/* Describes the table of a key counter's entry. Returns SC_POOL_NOT_FOUND if it has none yet, which
 * is never so of an entry that has been live. */
sc_status sc_entry_key_table(const pool_entry *entry, sc_key_counter *counter);

/* Returns a description that the caller frees with sc_key_counter_free. It does not depend on the
 * entry's handle. Returns SC_POOL_MISMATCH if the entry is of another kind. */
SC_API sc_status sc_impl_entry_key_counter(const sc_family *entry, sc_key_counter **counter);

/* Adds a reading of up to `limit` keys to a snapshot's sink. */
sc_status sc_entry_read_keys(const pool_entry *entry, size_t limit, struct reading_sink *sink);

/* Returns the total of such a reading, as a counter's reading. It is stored just before it. */
static inline const sc_reading *total_of_keys(const sc_key_reading *reading)
{
    return (const sc_reading *)(const void *)reading - 1;
}

/* Empties the table of an entry that is being removed or revived. */
sc_status sc_entry_clear_keys(const pool_entry *entry, const struct clearing *clearing);

#endif
