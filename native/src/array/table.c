/* Building a scheme's tables. table.h describes them. */
#include "array/table.h"

#include <math.h>
#include <stdlib.h>

#include "schemes/scheme.h"
#include "schemes/states.h"

unsigned sc_impl_cell_bits(const sc_scheme *scheme)
{
    return scheme->bits <= 8 ? 8 : scheme->bits <= 10 ? 10 : 16;
}

/* Fills the tables that are indexed by state. Returns false if memory is short. */
static bool tabulate_states(sc_table *table)
{
    const sc_scheme *scheme = &table->scheme;
    size_t patterns = (size_t)1 << table->cell_bits;
    double *estimates = malloc(patterns * sizeof *estimates);
    uint16_t *chances = malloc((scheme->top + 1) * sizeof *chances);
    table_state *states = malloc((scheme->top + 1) * sizeof *states);
    table->estimates = estimates;
    table->states = states;
    table->chances = chances;
    if (estimates == NULL || chances == NULL || states == NULL)
        return false;
    for (uint64_t state = 0; state <= scheme->top; state++) {
        double chance = 1 / sc_impl_state_gap(scheme, state);
        estimates[state] = sc_impl_state_estimate(scheme, state);
        states[state] =
            (table_state){.threshold = chance < 1 ? (uint64_t)(chance * 0x1p64) : UINT64_MAX,
                          .advance = (uint16_t)(sc_impl_state_next(scheme, state) - state),
                          .reachable = sc_impl_state_reaches(scheme, state)};
        chances[state] = state < scheme->top ? (uint16_t)(states[state].threshold >> 48) : 0;
        table->skips |= states[state].advance > 1;
    }
    for (size_t state = scheme->top + 1; state < patterns; state++)
        estimates[state] = estimates[scheme->top];
    return true;
}

/* Fills the tables that are indexed by rank. Returns the top's rank, or 0 if memory is short. */
static size_t tabulate_ranks(sc_table *table)
{
    ranked_state *ranked = malloc((table->top + 2u) * sizeof *ranked);
    uint16_t *states = malloc((table->top + 2u) * sizeof *states);
    table->finder.ranked = ranked;
    table->finder.states = states;
    if (ranked == NULL || states == NULL)
        return 0;
    size_t rank = 0;
    for (uint16_t state = 0; state < table->top; state += table->states[state].advance, rank++) {
        states[rank] = state;
        ranked[rank] =
            (ranked_state){table->estimates[state], 1 / sc_impl_state_gap(&table->scheme, state)};
    }
    states[rank] = states[rank + 1] = table->top;
    ranked[rank] = (ranked_state){table->estimates[table->top], 0};
    ranked[rank + 1] = (ranked_state){INFINITY, 0};
    return rank;
}

/* Sets `first_bucket` for the current shift, and returns whether every state then has a bucket to
 * itself. */
static bool separates_ranks(rank_finder *finder, size_t top_rank)
{
    finder->first_bucket = bits_of(finder->offset) >> finder->shift;
    for (size_t rank = 0; rank < top_rank; rank++)
        if (bucket_of_count(finder, finder->ranked[rank].estimate) ==
            bucket_of_count(finder, finder->ranked[rank + 1].estimate))
            return false;
    return true;
}

static bool tabulate_buckets(rank_finder *finder, size_t top_rank)
{
    /* Buckets are about evenly spaced in the logarithm of count + offset. This offset makes the gap
     * about the same fraction of count + offset at the first state as at the last, so that only a
     * few buckets are needed for each state. */
    const ranked_state *ranked = finder->ranked;
    finder->max_count = ranked[top_rank].estimate;
    finder->offset = finder->max_count * ranked[top_rank - 1].probability / ranked[0].probability;
    for (finder->shift = 52; !separates_ranks(finder, top_rank);)
        finder->shift--;

    size_t buckets = bucket_of_count(finder, finder->max_count) + 1;
    uint16_t *below = malloc(buckets * sizeof *below);
    finder->below = below;
    for (size_t bucket = 0, rank = 0; below != NULL && bucket < buckets; bucket++) {
        rank += bucket_of_count(finder, ranked[rank + 1].estimate) < bucket;
        below[bucket] = (uint16_t)rank;
    }
    return below != NULL;
}

sc_table *sc_impl_table_new(const sc_scheme *scheme)
{
    if (!sc_scheme_is_valid(scheme) || scheme->bits > SC_MAX_ARRAY_BITS)
        return NULL;
    sc_table *table = malloc(sizeof *table);
    if (table == NULL)
        return NULL;
    *table = (sc_table){
        .scheme = *scheme, .cell_bits = sc_impl_cell_bits(scheme), .top = (uint16_t)scheme->top};
    size_t top_rank = tabulate_states(table) ? tabulate_ranks(table) : 0;
    if (top_rank == 0 || !tabulate_buckets(&table->finder, top_rank)) {
        sc_impl_table_free(table);
        return NULL;
    }
    return table;
}

void sc_impl_table_free(sc_table *table)
{
    const void *parts[] = {
        table->estimates,     table->states,       table->chances, table->finder.ranked,
        table->finder.states, table->finder.below, table};
    for (size_t index = 0; index < sizeof parts / sizeof *parts; index++)
        free((void *)(uintptr_t)parts[index]);
}
