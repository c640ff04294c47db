#include "pool/tally.h"

#include "pool/text.h"

enum series_class sc_series_class(sc_text values)
{
    return sc_text_list_holds(values, sc_text_of(SC_OVERFLOW_VALUE)) ? OVERFLOW_SERIES
                                                                     : ORDINARY_SERIES;
}

struct family_tally *sc_tally_of(const pool_entry *entry, bool create)
{
    struct family_tally *known = ACQUIRE(&entry->tally);
    if (known != NULL)
        return known;
    pool_index index = tallies_index(entry->pool);
    if (entry->definition.arity == 0 || (!create && ACQUIRE(index.root) == 0))
        return NULL;
    sc_text key = {(const char *)&entry->record.line, sizeof entry->record.line};
    record_maker maker = {.tail_bytes = sizeof(struct family_tally)};
    pool_record record;
    return sc_index_find(&index, key, create ? &maker : NULL, &record) == SC_OK
               ? sc_record_tail(entry->pool, &record, maker.tail_bytes)
               : NULL;
}

/* Returns the word with another number of live series, and with its other fields raised. */
static uint64_t changed(uint64_t word, int64_t live, unsigned additions, unsigned corrections)
{
    return ((word >> 56) + corrections) << 56 | ((word >> 32) + additions) % (1u << 24) << 32 |
           (uint32_t)live;
}

void sc_tally_add(uint64_t *count_word, uint64_t before)
{
    for (uint64_t seen = ACQUIRE(count_word); !is_corrected_between(before, seen);)
        if (PUBLISH(count_word, &seen, changed(seen, (int64_t)live_in(seen) + 1, 1, 0)))
            return;
}

void sc_tally_subtract(uint64_t *count_word)
{
    uint64_t seen = ACQUIRE(count_word);
    while (!PUBLISH(count_word, &seen, changed(seen, (int64_t)live_in(seen) - 1, 0, 0)))
        continue;
}

void sc_tally_correct(uint64_t *count_word, uint64_t before, uint32_t found)
{
    for (uint64_t seen = ACQUIRE(count_word); !is_corrected_between(before, seen);) {
        int64_t live = live_in(seen), additions = additions_between(before, seen),
                removals = live_in(before) + additions - live;
        int64_t least = found - removals, most = found + additions;
        if ((live >= least && live <= most) ||
            PUBLISH(count_word, &seen, changed(seen, live < least ? least : most, 0, 1)))
            return;
    }
}
