#include "instruments/keys/key_text.h"

#include "base/words.h"

enum { SIZE_BITS = 13, CUT_FLAG = 1 << SIZE_BITS, TYPE_SHIFT = SIZE_BITS + 1 };

_Static_assert(SC_MAX_KEY_BYTES < CUT_FLAG, "a size must fit in its bits");

void sc_impl_key_digest(sc_key key, uint8_t *digest)
{
    uint64_t words[2];
    sc_siphash_128(key.type % 4, 0, key.bytes, key.size, words);
    memcpy(digest, words, SC_KEY_DIGEST_BYTES);
}

/* Returns the part of a cut key that is stored. */
static sc_key start_of(const sc_key_counter *counter, const sc_key *key)
{
    size_t space = counter->text_bytes - TEXT_HEADER_BYTES - SC_KEY_DIGEST_BYTES;
    return (sc_key){key->bytes, space < counter->key_bytes ? space : counter->key_bytes, key->type};
}

static uint64_t hash_of_cut_key(const sc_key_counter *counter, const sc_key *start,
                                const uint8_t *digest)
{
    /* The 4 sets these hashes apart from those of whole keys, whose types are 0 to 3. */
    uint64_t key0 = sc_impl_siphash(counter->hash_key[0] ^ (4 + start->type % 4),
                                    counter->hash_key[1], digest, SC_KEY_DIGEST_BYTES);
    return sc_impl_siphash(key0, counter->hash_key[1], start->bytes, start->size);
}

uint64_t sc_key_hash_of_long_key(const sc_key_counter *counter, const sc_key *key)
{
    uint8_t digest[SC_KEY_DIGEST_BYTES];
    sc_impl_key_digest(*key, digest);
    sc_key start = start_of(counter, key);
    return hash_of_cut_key(counter, &start, digest);
}

/* Starts at the first byte that is wrong, so that checking a text takes its cache line from no one.
 * Returns the address after the last byte. */
static uint8_t *write_bytes(uint8_t *text, const void *bytes, size_t size)
{
    const uint8_t *wanted = bytes;
    size_t at = 0;
    while (at < size && LOAD(&text[at]) == wanted[at])
        at++;
    for (; at < size; at++)
        STORE(&text[at], wanted[at]);
    return text + size;
}

static const uint8_t *read_bytes(const uint8_t *text, void *bytes, size_t size)
{
    uint8_t *copy = bytes;
    for (size_t at = 0; at < size; at++)
        copy[at] = LOAD(&text[at]);
    return text + size;
}

void sc_key_text_write(sc_key_counter *counter, size_t slot, const sc_key *key)
{
    bool cut = must_be_cut(counter, key);
    sc_key kept = cut ? start_of(counter, key) : *key;
    uint16_t header = (uint16_t)(kept.size | (cut ? CUT_FLAG : 0) | key->type % 4 << TYPE_SHIFT);
    uint8_t *text =
        write_bytes(counter->texts + slot * counter->text_bytes, &header, sizeof header);
    if (cut) {
        uint8_t digest[SC_KEY_DIGEST_BYTES];
        sc_impl_key_digest(*key, digest);
        text = write_bytes(text, digest, sizeof digest);
    }
    write_bytes(text, kept.bytes, kept.size);
}

bool sc_key_text_read(const sc_key_counter *counter, size_t slot, uint64_t fingerprint,
                      uint8_t *buffer, sc_key_entry *entry)
{
    uint16_t header;
    const uint8_t *text =
        read_bytes(counter->texts + slot * counter->text_bytes, &header, sizeof header);
    entry->key = (sc_key){buffer, header % CUT_FLAG, (sc_key_type)(header >> TYPE_SHIFT)};
    entry->cut = header & CUT_FLAG;
    if (entry->cut ? entry->key.size != start_of(counter, &entry->key).size
                   : must_be_cut(counter, &entry->key))
        return false;
    if (entry->cut)
        text = read_bytes(text, entry->digest, SC_KEY_DIGEST_BYTES);
    read_bytes(text, buffer, entry->key.size);

    uint64_t hash = entry->cut ? hash_of_cut_key(counter, &entry->key, entry->digest)
                               : hash_of_whole_key(counter, &entry->key);
    if (fingerprint_of_hash(hash) != fingerprint ||
        bucket_start(counter, hash) != slot - slot % BUCKET_SLOTS)
        return false;
    if (!entry->cut)
        sc_impl_key_digest(entry->key, entry->digest);
    return true;
}
