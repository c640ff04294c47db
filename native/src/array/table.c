#include "array/table.h"

#include <math.h>
#include <stdlib.h>

#include "schemes/scheme.h"
#include "schemes/states.h"

unsigned sc_impl_cell_bits(const sc_scheme *scheme)
{
    return scheme->bits <= 8 ? 8 : scheme->bits <= 10 ? 10 : 16;
}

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
                          .climb = (uint16_t)(sc_impl_state_next(scheme, state) - state),
                          .reachable = sc_impl_state_reaches(scheme, state)};
        chances[state] = state < scheme->top ? (uint16_t)(states[state].threshold >> 48) : 0;
        table->skips |= states[state].climb > 1;
    }
    for (size_t state = scheme->top + 1; state < patterns; state++)
        estimates[state] = estimates[scheme->top];
    return true;
}

/* Returns the number of the top rung, or 0 if memory is short. */
static size_t tabulate_rungs(sc_table *table)
{
    table_rung *rungs = malloc((table->top + 2u) * sizeof *rungs);
    uint16_t *states = malloc((table->top + 2u) * sizeof *states);
    table->finder.rungs = rungs;
    table->finder.states = states;
    if (rungs == NULL || states == NULL)
        return 0;
    size_t rung = 0;
    for (uint16_t state = 0; state < table->top; state += table->states[state].climb, rung++) {
        states[rung] = state;
        rungs[rung] =
            (table_rung){table->estimates[state], 1 / sc_impl_state_gap(&table->scheme, state)};
    }
    states[rung] = states[rung + 1] = table->top;
    rungs[rung] = (table_rung){table->estimates[table->top], 0};
    rungs[rung + 1] = (table_rung){INFINITY, 0};
    return rung;
}

static bool separates_rungs(rung_finder *finder, size_t top_rung)
{
    finder->first_bucket = bits_of(finder->offset) >> finder->shift;
    for (size_t rung = 0; rung < top_rung; rung++)
        if (rung_bucket(finder, finder->rungs[rung].estimate) ==
            rung_bucket(finder, finder->rungs[rung + 1].estimate))
            return false;
    return true;
}

static bool tabulate_buckets(rung_finder *finder, size_t top_rung)
{
    /* With this offset the gap is about the same share of the count at both ends of the ladder,
     * so there are only a few buckets for each rung. */
    const table_rung *rungs = finder->rungs;
    finder->max_count = rungs[top_rung].estimate;
    finder->offset = finder->max_count * rungs[top_rung - 1].probability / rungs[0].probability;
    for (finder->shift = 52; !separates_rungs(finder, top_rung);)
        finder->shift--;

    size_t buckets = rung_bucket(finder, finder->max_count) + 1;
    uint16_t *below = malloc(buckets * sizeof *below);
    finder->below = below;
    for (size_t bucket = 0, rung = 0; below != NULL && bucket < buckets; bucket++) {
        rung += rung_bucket(finder, rungs[rung + 1].estimate) < bucket;
        below[bucket] = (uint16_t)rung;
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
    size_t top_rung = tabulate_states(table) ? tabulate_rungs(table) : 0;
    if (top_rung == 0 || !tabulate_buckets(&table->finder, top_rung)) {
        sc_impl_table_free(table);
        return NULL;
    }
    return table;
}

void sc_impl_table_free(sc_table *table)
{
    const void *parts[] = {
        table->estimates,     table->states,       table->chances, table->finder.rungs,
        table->finder.states, table->finder.below, table};
    for (size_t index = 0; index < sizeof parts / sizeof *parts; index++)
        free((void *)(uintptr_t)parts[index]);
}
