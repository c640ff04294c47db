/* Listing a key counter's most common keys, in memory that the caller provides. */
#ifndef SC_KEY_READING_H
#define SC_KEY_READING_H

#include "instruments/keys/key_table.h"

/* Returns how much memory a reading of up to `limit` keys needs. */
size_t sc_key_reading_bytes(const sc_key_counter *counter, size_t limit);

/* Makes such a reading at the start of `memory`, which is aligned to 8 bytes. With `lifetime`, its
 * total includes what resets have taken away. */
sc_key_reading *sc_key_reading_into(const sc_key_counter *counter, size_t limit, bool lifetime,
                                    void *memory);

#endif
