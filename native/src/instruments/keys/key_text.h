/*
 * Hashing a key, and keeping its text beside its slot so that it can be listed.
 *
 *      2 bytes                          the rest, of at least 16 bytes
 *     +--------------------------------+--------------------------------------------+
 *     | size: 13 bits, cut: 1, type: 2 | the key, or its digest and then its start  |
 *     +--------------------------------+--------------------------------------------+
 *
 * A key that is longer than `key_bytes` is *cut*. Its digest, a fixed 96-bit hash of all of it,
 * tells it from other keys with the same start. The table's hash covers exactly what is stored.
 *
 * No count depends on the text, and no protocol protects it. A writer that stalls can overwrite a
 * later key's text, and a reader can see one half written. So a reader hashes its copy again, and
 * believes it only if that gives the slot's bucket and fingerprint. Otherwise the key is left out
 * of the listing, whose bound for unlisted keys then covers it. The key's own writers put its text
 * right, every 64 hits.
 */
#ifndef SC_KEY_TEXT_H
#define SC_KEY_TEXT_H

#include "base/siphash.h"
#include "instruments/keys/key_table.h"

enum { TEXT_HEADER_BYTES = 2, MIN_TEXT_BYTES = 16 };

/* Sets `digest` to the key's digest, by which readings of different tables match their keys. */
SC_API void sc_impl_key_digest(sc_key key, uint8_t *digest);

/* Whether a key is too long to keep whole. An integer of 64 bits never is. */
static inline bool must_be_cut(const sc_key_counter *counter, const sc_key *key)
{
    return key->size > counter->key_bytes && (key->type != SC_KEY_INT || key->size != 8);
}

/* A key's type changes the hash key, so that keys of different types with the same bytes differ. */
static inline struct siphash_input hash_input_of(const sc_key_counter *counter, const sc_key *key)
{
    return (struct siphash_input){counter->hash_key[0] ^ key->type % 4, key->bytes, key->size};
}

static inline uint64_t hash_of_whole_key(const sc_key_counter *counter, const sc_key *key)
{
    struct siphash_input input = hash_input_of(counter, key);
    return sc_impl_siphash(input.key0, counter->hash_key[1], input.bytes, input.size);
}

uint64_t sc_key_hash_of_long_key(const sc_key_counter *counter, const sc_key *key);

/* Returns the hash that chooses a key's bucket and fingerprint. It depends on the table's secret
 * key, so no one can choose keys that share either. */
static inline uint64_t hash_of_key(const sc_key_counter *counter, const sc_key *key)
{
    return must_be_cut(counter, key) ? sc_key_hash_of_long_key(counter, key)
                                     : hash_of_whole_key(counter, key);
}

/* Writes `key` as the text of the slot with this index, unless that is its text already. */
void sc_key_text_write(sc_key_counter *counter, size_t slot, const sc_key *key);

/* Copies a slot's text to `buffer`, which has space for `text_bytes`, and fills in all of `entry`
 * but its count. Returns false unless it is the text of a key with this fingerprint. */
bool sc_key_text_read(const sc_key_counter *counter, size_t slot, uint64_t fingerprint,
                      uint8_t *buffer, sc_key_entry *entry);

#endif
