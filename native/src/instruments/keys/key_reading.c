/* Reading a key counter while it is being written. key_table.h has the overview. */
#include "instruments/keys/key_reading.h"

#include <stdlib.h>
#include <string.h>

#include "instruments/keys/key_text.h"
#include "instruments/keys/key_total.h"

static uint64_t smaller(uint64_t one, uint64_t other)
{
    return one < other ? one : other;
}

/* Copies a slot, without its salt. Returns false unless it held one settled key throughout. */
static bool read_slot(const struct key_slot *slot, uint64_t salt, struct key_slot *copy)
{
    uint64_t word = LOAD_IN_ORDER(&slot->tenancy);
    *copy = (struct key_slot){tenancy_in(word, salt), LOAD_IN_ORDER(&slot->tally)};
    return fingerprint_of_tenancy(copy->tenancy) != 0 && copy->tally != PENDING &&
           LOAD_IN_ORDER(&slot->tenancy) == word;
}

static uint64_t read_cell(const uint64_t *cell, uint64_t salt)
{
    return count_in(LOAD_IN_ORDER(cell), salt);
}

/* Returns the most events that a key without a slot can have had. */
static uint64_t bound_of_cell(uint64_t cell)
{
    return cell == MAX_SALTED_COUNT ? UINT64_MAX : cell;
}

static sc_key_count count_of_slot(struct key_slot slot, uint64_t cell)
{
    uint64_t low = hits_of(slot.tally), high = upper_bound(slot.tally, cell);
    return (sc_key_count){low + smaller(base_of(slot.tenancy), high - low), low, high};
}

/* No key has more events than the total. It must be read after the count. */
static sc_key_count within_total(sc_key_count count, uint64_t total)
{
    return (sc_key_count){smaller(count.estimate, total), smaller(count.low, total),
                          smaller(count.high, total)};
}

sc_key_count sc_key_counter_get(const sc_key_counter *counter, sc_key key)
{
    uint64_t hash = hash_of_key(counter, &key), fingerprint = fingerprint_of_hash(hash);
    size_t start = bucket_start(counter, hash);
    struct key_generation generation = current_generation(counter);
    struct key_slot slot;
    bool found = false;
    for (size_t at = start; !found && at < start + BUCKET_SLOTS; at++)
        found = read_slot(&counter->slots[at], generation.salt, &slot) &&
                fingerprint_of_tenancy(slot.tenancy) == fingerprint;
    uint64_t cell = read_cell(cell_of(counter, start, fingerprint), generation.salt);
    sc_key_count count =
        found ? count_of_slot(slot, cell) : (sc_key_count){.high = bound_of_cell(cell)};
    struct key_totals totals = sc_key_totals(counter);
    return within_total(count, totals.generation == generation.number ? totals.events : 0);
}

/* Listing. The entries are a binary heap, with the least common at its root, until all the buckets
 * have been read. So the cost of listing a few keys is little more than that of one pass. */

struct key_listing {
    const sc_key_counter *counter;
    sc_key_reading *reading;
    size_t limit;
    uint8_t *texts; /* a buffer for each entry, and one more */
    uint8_t *spare; /* the buffer that no entry is using */
};

/* Ties are broken by the digest, so that equal counters list their keys in the same order. */
static bool ranks_below(const sc_key_entry *one, const sc_key_entry *other)
{
    if (one->count.estimate != other->count.estimate)
        return one->count.estimate < other->count.estimate;
    return memcmp(one->digest, other->digest, SC_KEY_DIGEST_BYTES) > 0;
}

static void push(sc_key_entry *heap, size_t size, sc_key_entry entry)
{
    size_t at = size;
    for (; at > 0 && ranks_below(&entry, &heap[(at - 1) / 2]); at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = entry;
}

static void replace_root(sc_key_entry *heap, size_t size, sc_key_entry entry)
{
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < size; at = child) {
        child += child + 1 < size && ranks_below(&heap[child + 1], &heap[child]);
        if (!ranks_below(&heap[child], &entry))
            break;
        heap[at] = heap[child];
    }
    heap[at] = entry;
}

static void sort_heap(sc_key_entry *heap, size_t size)
{
    for (; size > 1; size--) {
        sc_key_entry least = heap[0];
        replace_root(heap, size - 1, heap[size - 1]);
        heap[size - 1] = least;
    }
}

static void leave_unlisted(sc_key_reading *reading, uint64_t high)
{
    if (high > reading->unlisted)
        reading->unlisted = high;
}

/* Lists a slot's key if it is among the most common so far, and its text can be read. */
static void offer(struct key_listing *listing, size_t slot, uint64_t fingerprint,
                  sc_key_count count)
{
    sc_key_reading *reading = listing->reading;
    sc_key_entry entry = {.count = count}, *heap = reading->entries;
    bool full = reading->size == listing->limit;
    if ((full && (listing->limit == 0 || count.estimate < heap[0].count.estimate)) ||
        !sc_key_text_read(listing->counter, slot, fingerprint, listing->spare, &entry) ||
        (full && ranks_below(&entry, &heap[0]))) {
        leave_unlisted(reading, count.high);
    } else if (full) {
        leave_unlisted(reading, heap[0].count.high);
        listing->spare = (uint8_t *)(uintptr_t)heap[0].key.bytes;
        replace_root(heap, reading->size, entry);
    } else {
        push(heap, reading->size++, entry);
        listing->spare = listing->texts + reading->size * listing->counter->text_bytes;
    }
}

static void list_bucket(struct key_listing *listing, size_t start, uint64_t salt)
{
    const sc_key_counter *counter = listing->counter;
    uint64_t offered[BUCKET_SLOTS];
    size_t offered_count = 0;
    for (size_t at = start; at < start + BUCKET_SLOTS; at++) {
        struct key_slot slot;
        if (!read_slot(&counter->slots[at], salt, &slot))
            continue;
        /* A key can be seen twice, if it is evicted and admitted again while the bucket is read.
         * Either interval holds. */
        uint64_t fingerprint = fingerprint_of_tenancy(slot.tenancy);
        size_t earlier = 0;
        while (earlier < offered_count && offered[earlier] != fingerprint)
            earlier++;
        if (earlier < offered_count)
            continue;
        offered[offered_count++] = fingerprint;
        uint64_t cell = read_cell(cell_of(counter, start, fingerprint), salt);
        offer(listing, at, fingerprint, count_of_slot(slot, cell));
    }
    for (size_t at = start; at < start + BUCKET_SLOTS; at++)
        leave_unlisted(listing->reading, bound_of_cell(read_cell(&counter->cells[at], salt)));
}

static size_t most_entries(const sc_key_counter *counter, size_t limit)
{
    return smaller(limit, (size_t)counter->buckets * BUCKET_SLOTS);
}

size_t sc_key_reading_bytes(const sc_key_counter *counter, size_t limit)
{
    size_t entries = most_entries(counter, limit);
    return sizeof(sc_key_reading) + entries * sizeof(sc_key_entry) +
           (entries + 1) * counter->text_bytes;
}

sc_key_reading *sc_key_reading_into(const sc_key_counter *counter, size_t limit, bool lifetime,
                                    void *memory)
{
    sc_key_reading *reading = memory;
    *reading = (sc_key_reading){.entries = (sc_key_entry *)(reading + 1)};
    struct key_listing listing = {counter, reading, most_entries(counter, limit), NULL, NULL};
    listing.spare = listing.texts = (uint8_t *)(reading->entries + listing.limit);

    struct key_generation generation = current_generation(counter);
    for (size_t bucket = 0; bucket < counter->buckets; bucket++)
        list_bucket(&listing, bucket * BUCKET_SLOTS, generation.salt);
    struct key_totals totals = sc_key_totals(counter);
    if (totals.generation != generation.number)
        reading->size = totals.events = 0; /* as the table was when the reset happened */

    reading->total = lifetime ? totals.lifetime : totals.events;
    reading->unlisted = smaller(reading->unlisted, totals.events);
    sort_heap(reading->entries, reading->size);
    for (size_t at = 0; at < reading->size; at++)
        reading->entries[at].count = within_total(reading->entries[at].count, totals.events);
    return reading;
}

sc_status sc_key_counter_read(const sc_key_counter *counter, size_t limit, sc_key_reading **reading)
{
    void *memory = malloc(sc_key_reading_bytes(counter, limit));
    if (memory == NULL)
        return SC_SYSTEM_ERROR;
    *reading = sc_key_reading_into(counter, limit, false, memory);
    return SC_OK;
}

void sc_key_reading_free(sc_key_reading *reading)
{
    free(reading);
}
