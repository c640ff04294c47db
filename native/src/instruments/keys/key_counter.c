#include "instruments/keys/key_counter.h"

#include <stdlib.h>

#include "instruments/keys/key_text.h"
#include "instruments/keys/key_total.h"
#include "scalable_counters/thread.h"

sc_status sc_key_parameters_check(uint64_t capacity, uint64_t key_bytes)
{
    if (capacity < 1 || capacity > SC_MAX_KEY_CAPACITY)
        return SC_BAD_CAPACITY;
    return key_bytes < 1 || key_bytes > SC_MAX_KEY_BYTES ? SC_BAD_KEY_BYTES : SC_OK;
}

/* Returns a description that has the table's sizes, and no addresses. */
static sc_key_counter sizes_of(sc_key_parameters parameters)
{
    uint32_t kept = parameters.key_bytes > MIN_TEXT_BYTES ? parameters.key_bytes : MIN_TEXT_BYTES;
    sc_key_counter counter = {.buckets = (parameters.capacity + BUCKET_SLOTS - 1) / BUCKET_SLOTS,
                              .stripes = 2,
                              .key_bytes = parameters.key_bytes,
                              .text_bytes = TEXT_HEADER_BYTES + kept};
    /* One stripe for every 8 buckets keeps the stripes to about 1% of the table. */
    while (counter.stripes < MAX_STRIPES && 2 * counter.stripes <= counter.buckets / 8)
        counter.stripes *= 2;
    return counter;
}

static size_t slot_count(const sc_key_counter *counter)
{
    return (size_t)counter->buckets * BUCKET_SLOTS;
}

size_t sc_key_counter_bytes(const sc_key_counter *counter)
{
    size_t per_slot = sizeof *counter->slots + sizeof *counter->cells + counter->text_bytes;
    size_t lines = (slot_count(counter) * per_slot + SC_IMPL_CACHE_LINE - 1) / SC_IMPL_CACHE_LINE;
    return (1 + counter->stripes + lines) * SC_IMPL_CACHE_LINE;
}

uint64_t sc_key_table_bytes(sc_key_parameters parameters)
{
    sc_key_counter counter = sizes_of(parameters);
    return sc_key_counter_bytes(&counter);
}

sc_key_counter sc_key_table_at(void *memory, sc_key_parameters parameters, uint64_t key0,
                               uint64_t key1)
{
    sc_key_counter counter = sizes_of(parameters);
    counter.header = memory;
    counter.slots = (struct key_slot *)stripe_at(&counter, counter.stripes);
    counter.cells = (uint64_t *)(counter.slots + slot_count(&counter));
    counter.texts = (uint8_t *)(counter.cells + slot_count(&counter));
    counter.hash_key[0] = key0;
    counter.hash_key[1] = key1;
    return counter;
}

sc_status sc_key_counter_new(size_t capacity, size_t key_bytes, sc_key_counter **counter)
{
    sc_status status = sc_key_parameters_check(capacity, key_bytes);
    if (status != SC_OK)
        return status;
    sc_key_parameters parameters = {(uint32_t)capacity, (uint32_t)key_bytes};
    /* Unlike aligned_alloc and memset, calloc leaves a large table's pages untouched. */
    char *memory = calloc(1, sc_key_table_bytes(parameters) + SC_IMPL_CACHE_LINE);
    sc_key_counter *made = memory != NULL ? malloc(sizeof *made) : NULL;
    if (made == NULL) {
        free(memory);
        return SC_SYSTEM_ERROR;
    }
    /* The hash key comes from the thread's generator, so that sc_seed makes a run repeatable. */
    uint64_t key0 = sc_impl_random(), key1 = sc_impl_random();
    *made =
        sc_key_table_at(memory + -(uintptr_t)memory % SC_IMPL_CACHE_LINE, parameters, key0, key1);
    made->allocation = memory;
    *counter = made;
    return SC_OK;
}

void sc_key_counter_free(sc_key_counter *counter)
{
    if (counter != NULL)
        free(counter->allocation);
    free(counter);
}

/* Resetting */

/* These rewrite a word as empty if it is stale. They must try again if the swap fails, because a
 * writer of the previous generation may have changed the word and left it stale. */
static void renew_slot(sc_key_counter *counter, struct key_slot *slot,
                       struct key_generation generation)
{
    for (uint64_t seen; is_stale(seen = LOAD_IN_ORDER(&slot->tenancy), generation.salt) &&
                        is_current(counter, generation);)
        compare_and_swap_pair(&slot->tenancy, seen, LOAD_IN_ORDER(&slot->tally), generation.salt,
                              0);
}

static void renew_cell(sc_key_counter *counter, uint64_t *cell, struct key_generation generation)
{
    for (uint64_t seen;
         is_stale(seen = LOAD_IN_ORDER(cell), generation.salt) && is_current(counter, generation);)
        SWAP_IN_ORDER(cell, &seen, salted_count(0, generation.salt));
}

/* Renews every stale word, and then starts the next generation. It does not start one if another
 * caller has done so since `generation` was loaded. */
static void advance(sc_key_counter *counter, struct key_generation generation,
                    uint64_t last_clearing, uint64_t next_clearing)
{
    sc_key_total_renew(counter, generation);
    for (size_t at = 0; at < slot_count(counter); at++) {
        renew_slot(counter, &counter->slots[at], generation);
        renew_cell(counter, &counter->cells[at], generation);
    }
    uint64_t next = (generation.number + 1) & ~BEGAN_WITH_CLEARING;
    if (next_clearing != last_clearing)
        next |= BEGAN_WITH_CLEARING;
    compare_and_swap_pair(&counter->header->generation, generation.number, last_clearing, next,
                          next_clearing);
}

void sc_key_counter_reset(sc_key_counter *counter)
{
    /* If another reset gets there first, it has emptied the table during this call, which serves
     * for both. */
    struct key_generation generation = current_generation(counter);
    uint64_t last_clearing = LOAD_IN_ORDER(&counter->header->last_clearing);
    advance(counter, generation, last_clearing, last_clearing);
}

void sc_key_table_clear(sc_key_counter *counter, uint64_t record_generation)
{
    for (;;) {
        struct key_generation generation = current_generation(counter);
        uint64_t last_clearing = LOAD_IN_ORDER(&counter->header->last_clearing);
        if (last_clearing >= record_generation)
            return;
        advance(counter, generation, last_clearing, record_generation);
    }
}
