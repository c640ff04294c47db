/* Counting an event for a key. key_table.h has the overview, and the argument for each step. */
#ifdef __x86_64__
#include <emmintrin.h>
#endif

#include "base/words.h"
#include "instruments/keys/key_text.h"
#include "instruments/keys/key_total.h"

#if defined(__SANITIZE_THREAD__)
#define THREAD_SANITIZED
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define THREAD_SANITIZED
#endif
#endif

enum {
    /* Admission treats the smallest slot as having counted at least this many events. Then seven
     * misses in eight can tell from their draw alone that they need not look for that slot. */
    ADMISSION_FLOOR = 7,
    HITS_BETWEEN_TEXT_CHECKS = 64,
    BATCH = 32 /* how many keys are hashed, and have their buckets prefetched, together */
};

/* A slot that has counted this many is never taken over, so that its base cannot overflow. */
#define MAX_EVICTED_COUNT (UINT64_C(1) << 62)

/* An event that is in the total, and has yet to be counted for its key. */
struct key_event {
    sc_key_counter *counter;
    const sc_key *key;
    uint64_t amount, fingerprint;
    size_t start; /* the index of the bucket's first slot */
    struct key_generation generation;
};

static inline struct key_event event_of(sc_key_counter *counter, const sc_key *key, uint64_t hash,
                                        uint64_t amount, struct key_generation generation)
{
    return (struct key_event){
        counter, key, amount, fingerprint_of_hash(hash), bucket_start(counter, hash), generation};
}

static inline struct key_slot *bucket_of(const struct key_event *event)
{
    return &event->counter->slots[event->start];
}

static inline uint64_t *own_cell(const struct key_event *event)
{
    return cell_of(event->counter, event->start, event->fingerprint);
}

/* Whether a tenancy word, as it is stored, names the event's key in the event's generation. */
static inline bool holds_key(const struct key_event *event, uint64_t word)
{
    return (word ^ event->generation.salt ^ event->fingerprint << 1) << (64 - BASE_SHIFT) == 0;
}

/* Each of the two swaps first confirms the generation, which `seen` was loaded before. */
static inline bool swap_slot(const struct key_event *event, struct key_slot *slot,
                             struct key_slot seen, struct key_slot next)
{
    return is_current(event->counter, event->generation) &&
           compare_and_swap_pair(&slot->tenancy, seen.tenancy, seen.tally, next.tenancy,
                                 next.tally);
}

static inline bool swap_cell(const struct key_event *event, uint64_t *cell, uint64_t seen,
                             uint64_t count)
{
    uint64_t kept = count < MAX_SALTED_COUNT ? count : MAX_SALTED_COUNT;
    return is_current(event->counter, event->generation) &&
           SWAP_IN_ORDER(cell, &seen, salted_count(kept, event->generation.salt));
}

static inline uint64_t with_more_hits(uint64_t tally, uint64_t amount)
{
    uint64_t space = MAX_HITS - hits_of(tally);
    return tally + ((amount < space ? amount : space) << SLACK_BITS);
}

/* Admission */

/* Returns what a slot has counted, for its key and for all before it. */
static inline uint64_t slot_count(uint64_t tenancy, uint64_t tally)
{
    return base_of(tenancy) + hits_of(tally);
}

/* Returns the tenancy word that follows the slot's present one, with a higher base. */
static uint64_t next_tenancy(const struct key_event *event, struct key_slot seen,
                             uint64_t fingerprint)
{
    uint64_t tenancy = tenancy_in(seen.tenancy, event->generation.salt);
    uint64_t base = code_rounded_up(slot_count(tenancy, seen.tally), BASE_MANTISSA_BITS);
    base += base == tenancy >> BASE_SHIFT;
    return (base << BASE_SHIFT | fingerprint << 1) ^ event->generation.salt;
}

/* Whether this draw admits `amount` events in place of a slot that has counted `count`. The chance
 * is amount / (count + amount). */
static inline bool admits(uint64_t draw, uint64_t amount, uint64_t count)
{
    return (uint64_t)((sc_impl_wide)draw * (count + amount) >> 64) < amount;
}

/* Puts the key in the first empty slot, as pending, unless an earlier slot has come to hold it. */
static void take_empty_slot(const struct key_event *event)
{
    uint64_t salt = event->generation.salt;
    for (struct key_slot *slot = bucket_of(event); slot < bucket_of(event) + BUCKET_SLOTS; slot++) {
        uint64_t word = LOAD_IN_ORDER(&slot->tenancy);
        if (holds_key(event, word))
            return;
        if (tenancy_in(word, salt) == 0) {
            swap_slot(event, slot, (struct key_slot){word, LOAD_IN_ORDER(&slot->tally)},
                      (struct key_slot){event->fingerprint << 1 ^ salt, PENDING});
            return;
        }
    }
}

/* Returns the smallest slot of a full bucket if the draw admits the event in its place, and
 * otherwise NULL. */
static __attribute__((noinline)) struct key_slot *
slot_to_take_over(struct key_slot *bucket, uint64_t salt, uint64_t amount, uint64_t draw)
{
    /* The draw admits the event only in place of a count below this. Most slots are far above. */
    double limit = (double)amount * (0x1p64 / ((double)draw + 1) - 1);
    uint64_t smallest_count = limit < MAX_EVICTED_COUNT ? (uint64_t)limit + 1 : MAX_EVICTED_COUNT;
    struct key_slot *smallest = NULL;
    for (struct key_slot *slot = bucket; slot < bucket + BUCKET_SLOTS; slot++) {
        uint64_t tally = LOAD(&slot->tally);
        if (hits_of(tally) >= smallest_count)
            continue;
        uint64_t count = slot_count(LOAD(&slot->tenancy) ^ salt, tally);
        if (count < smallest_count) {
            smallest_count = count;
            smallest = slot;
        }
    }
    return smallest;
}

/* Evicts the slot's key, and puts the event's there as pending. Returns whether it did. */
static bool take_over(const struct key_event *event, struct key_slot *slot)
{
    uint64_t salt = event->generation.salt;
    struct key_slot seen = {.tenancy = LOAD_IN_ORDER(&slot->tenancy)};
    seen.tally = LOAD_IN_ORDER(&slot->tally);
    if (holds_key(event, seen.tenancy))
        return false;
    if (hits_of(seen.tally) > 0) {
        uint64_t *cell =
            cell_of(event->counter, event->start, fingerprint_of_tenancy(seen.tenancy ^ salt));
        uint64_t word = LOAD_IN_ORDER(cell), bound = upper_bound(seen.tally, count_in(word, salt));
        if (bound > count_in(word, salt) && !swap_cell(event, cell, word, bound))
            return false;
    }
    return swap_slot(event, slot, seen,
                     (struct key_slot){next_tenancy(event, seen, event->fingerprint), PENDING});
}

/* Settling */

static bool is_in_another_slot(const struct key_event *event, const struct key_slot *own)
{
    for (struct key_slot *slot = bucket_of(event); slot < bucket_of(event) + BUCKET_SLOTS; slot++)
        if (slot != own && holds_key(event, LOAD_IN_ORDER(&slot->tenancy)))
            return true;
    return false;
}

/* Writes the key's text, unless the slot is seen to have passed to another key. */
static __attribute__((noinline)) void write_text(sc_key_counter *counter, struct key_slot *slot,
                                                 uint64_t tenancy_word, const sc_key *key)
{
    if (LOAD_IN_ORDER(&slot->tenancy) == tenancy_word)
        sc_key_text_write(counter, (size_t)(slot - counter->slots), key);
}

/* Settles a pending slot of the event's key. Returns whether that counted the event. */
static bool settle(const struct key_event *event, struct key_slot *slot, struct key_slot seen)
{
    bool was_empty = (seen.tenancy ^ event->generation.salt) >> BASE_SHIFT == 0;
    if (!was_empty && is_in_another_slot(event, slot)) {
        swap_slot(event, slot, seen, (struct key_slot){next_tenancy(event, seen, 0), 0});
        return false;
    }
    write_text(event->counter, slot, seen.tenancy, event->key);
    uint64_t slack = 0;
    if (!was_empty) {
        uint64_t word = LOAD_IN_ORDER(own_cell(event));
        slack = count_in(word, event->generation.salt);
        if (!swap_cell(event, own_cell(event), word, slack + 1))
            return false;
    }
    uint64_t tally = with_more_hits(code_rounded_up(slack, SLACK_MANTISSA_BITS), event->amount);
    return swap_slot(event, slot, seen, (struct key_slot){seen.tenancy, tally});
}

/* Counting */

/* Returns a bit for each slot of a bucket, which is set if its tenancy word has this low half. It
 * has no branch, since the position of a key cannot be predicted. ThreadSanitizer does not know
 * that x86 loads each aligned lane of a vector atomically, and in order with other loads. */
static inline unsigned slots_that_match(const struct key_slot *bucket, uint32_t low_half)
{
#if defined(__x86_64__) && !defined(THREAD_SANITIZED)
    __asm__ __volatile__("" : : : "memory");
    const __m128i *slots = (const __m128i *)(const void *)bucket;
    __m128i equal[BUCKET_SLOTS / 4];
#pragma GCC unroll 4
    for (unsigned at = 0; at < BUCKET_SLOTS / 4; at++, slots += 4)
        equal[at] = _mm_cmpeq_epi32(_mm_unpacklo_epi64(_mm_unpacklo_epi32(slots[0], slots[1]),
                                                       _mm_unpacklo_epi32(slots[2], slots[3])),
                                    _mm_set1_epi32((int)low_half));
    return (unsigned)_mm_movemask_epi8(
        _mm_packs_epi16(_mm_packs_epi32(equal[0], equal[1]), _mm_packs_epi32(equal[2], equal[3])));
#else
    unsigned matches = 0;
#pragma GCC unroll 16
    for (unsigned at = 0; at < BUCKET_SLOTS; at++)
        matches |= (unsigned)((uint32_t)LOAD_IN_ORDER(&bucket[at].tenancy) == low_half) << at;
    return matches;
#endif
}

/* Returns the first slot that holds the key and sets `word` to its tenancy, or returns NULL. */
static inline struct key_slot *find(const struct key_event *event, uint64_t *word)
{
    uint32_t low_half = (uint32_t)(event->fingerprint << 1 ^ event->generation.salt);
    for (unsigned left = slots_that_match(bucket_of(event), low_half); left != 0;
         left &= left - 1) {
        struct key_slot *slot = &bucket_of(event)[__builtin_ctz(left)];
        if (holds_key(event, *word = LOAD_IN_ORDER(&slot->tenancy)))
            return slot;
    }
    return NULL;
}

/* What one attempt to count an event came to. */
struct attempt {
    enum { COUNTED, LOST_RACE, FOUND_PENDING, FOUND_SPACE, MAY_TAKE_OVER } outcome;
    struct key_slot *slot; /* the slot that is pending, or that may be taken over */
    uint64_t tenancy_word; /* of the pending slot */
};

/* Counts a hit or a miss, and leaves admission and settling to the caller. */
static inline __attribute__((always_inline)) struct attempt
try_to_count(const struct key_event *event, bool may_take_over)
{
    /* A miss relies on both of these being loaded before the search. */
    uint64_t salt = event->generation.salt, cell_word = LOAD_IN_ORDER(own_cell(event));
    uint64_t last_word = LOAD_IN_ORDER(&bucket_of(event)[BUCKET_SLOTS - 1].tenancy), word;
    struct key_slot *slot = find(event, &word);
    if (slot != NULL) {
        uint64_t tally = LOAD_IN_ORDER(&slot->tally), next = with_more_hits(tally, event->amount);
        if (SC_IMPL_RARELY(tally == PENDING))
            return (struct attempt){FOUND_PENDING, slot, word};
        if (!swap_slot(event, slot, (struct key_slot){word, tally}, (struct key_slot){word, next}))
            return (struct attempt){.outcome = LOST_RACE};
        if (SC_IMPL_RARELY(hits_of(tally ^ next) >= HITS_BETWEEN_TEXT_CHECKS))
            write_text(event->counter, slot, word, event->key);
        return (struct attempt){.outcome = COUNTED};
    }
    if (SC_IMPL_RARELY(tenancy_in(last_word, salt) == 0))
        return (struct attempt){.outcome = FOUND_SPACE};
    uint64_t draw = sc_impl_random();
    if (may_take_over && admits(draw, event->amount, ADMISSION_FLOOR) &&
        (slot = slot_to_take_over(bucket_of(event), salt, event->amount, draw)) != NULL)
        return (struct attempt){.outcome = MAY_TAKE_OVER, .slot = slot};
    bool added =
        swap_cell(event, own_cell(event), cell_word, count_in(cell_word, salt) + event->amount);
    return (struct attempt){.outcome = added ? COUNTED : LOST_RACE};
}

/* Goes on from a first attempt that did not count the event, until it is counted or a reset has
 * made it needless. */
static __attribute__((noinline)) void finish_counting(struct key_event event,
                                                      struct attempt attempt)
{
    bool may_take_over = true;
    while (attempt.outcome != COUNTED && is_current(event.counter, event.generation)) {
        if (attempt.outcome == FOUND_SPACE)
            take_empty_slot(&event);
        else if (attempt.outcome == MAY_TAKE_OVER)
            may_take_over = !take_over(&event, attempt.slot);
        else if (attempt.outcome == FOUND_PENDING &&
                 settle(&event, attempt.slot, (struct key_slot){attempt.tenancy_word, PENDING}))
            return;
        attempt = try_to_count(&event, may_take_over);
    }
}

static inline __attribute__((always_inline)) void count_event(struct key_event event)
{
    struct attempt attempt = try_to_count(&event, true);
    if (SC_IMPL_RARELY(attempt.outcome != COUNTED))
        finish_counting(event, attempt);
}

static inline void prefetch_bucket(const sc_key_counter *counter, uint64_t hash)
{
    size_t start = bucket_start(counter, hash);
    for (size_t at = 0; at < BUCKET_SLOTS; at += SC_IMPL_CACHE_LINE / sizeof *counter->slots)
        __builtin_prefetch(&counter->slots[start + at]);
    __builtin_prefetch(cell_of(counter, start, hash));
}

/* Sets each hash to what hash_of_key gives, for up to BATCH keys. */
static inline void hash_batch(const sc_key_counter *counter, const sc_key *keys, size_t count,
                              uint64_t *hashes)
{
    struct siphash_input inputs[BATCH];
    bool any_cut = false;
    for (size_t at = 0; at < count; at++) {
        inputs[at] = hash_input_of(counter, &keys[at]);
        if (SC_IMPL_RARELY(must_be_cut(counter, &keys[at]))) {
            inputs[at].size = 0; /* its hash is replaced below */
            any_cut = true;
        }
    }
    sc_siphash_many(inputs, count, counter->hash_key[1], hashes);
    for (size_t at = 0; any_cut && at < count; at++)
        if (must_be_cut(counter, &keys[at]))
            hashes[at] = sc_key_hash_of_long_key(counter, &keys[at]);
}

sc_status sc_key_counter_inc(sc_key_counter *counter, sc_key key, uint64_t amount)
{
    struct key_generation generation;
    if (amount == 0)
        return SC_OK;
    /* The bucket is on its way while the total's locked instruction runs. */
    uint64_t hash = hash_of_key(counter, &key);
    prefetch_bucket(counter, hash);
    if (!add_to_total(counter, amount, &generation))
        return SC_TOTAL_TOO_LARGE;
    count_event(event_of(counter, &key, hash, amount, generation));
    return SC_OK;
}

sc_status sc_key_counter_inc_many(sc_key_counter *counter, const sc_key *keys, size_t count)
{
    for (size_t size; count > 0; keys += size, count -= size) {
        size = count < BATCH ? count : BATCH;
        uint64_t hashes[BATCH];
        hash_batch(counter, keys, size, hashes);
        for (size_t at = 0; at < size; at++)
            prefetch_bucket(counter, hashes[at]);
        struct key_generation generation;
        if (!add_to_total(counter, size, &generation))
            return SC_TOTAL_TOO_LARGE;
        for (size_t at = 0; at < size; at++)
            count_event(event_of(counter, &keys[at], hashes[at], 1, generation));
    }
    return SC_OK;
}
