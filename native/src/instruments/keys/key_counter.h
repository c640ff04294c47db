/* Laying out, making and resetting a key counter's table. key_table.h has the overview. */
#ifndef SC_KEY_COUNTER_H
#define SC_KEY_COUNTER_H

#include "scalable_counters/key_counter.h"

/* What a table is made from. These bytes are a key counter's parameters in a pool. */
typedef struct sc_key_parameters {
    uint32_t capacity, key_bytes;
} sc_key_parameters;

/* Returns SC_OK, or the status that names the parameter that is out of range. */
sc_status sc_key_parameters_check(uint64_t capacity, uint64_t key_bytes);

/* Returns the size of a table, which is a whole number of cache lines. */
uint64_t sc_key_table_bytes(sc_key_parameters parameters);

/* Describes the table that starts at the cache line `memory`. */
sc_key_counter sc_key_table_at(void *memory, sc_key_parameters parameters, uint64_t key0,
                               uint64_t key1);

/* Resets the table and forgets its reset total, unless that has been done for this generation of
 * the pool's record, or for a later one. */
void sc_key_table_clear(sc_key_counter *counter, uint64_t record_generation);

#endif
