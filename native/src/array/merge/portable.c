#include "array/cells.h"

/* One add is a long chain of look-ups. In passes, the processor can overlap many. */
void sc_merge_states(merge_run *run, uint16_t *ours, const uint16_t *theirs, size_t count)
{
    /* Copies, since a store to a cell could otherwise be a store to any of these. */
    const rung_finder finder = run->target->finder;
    const double *our_estimates = run->target->estimates, *their_estimates = run->source->estimates;
    uint64_t generator = run->generator;
    enum { PASS = 128 };
    double ones[PASS], others[PASS], chances[PASS];
    size_t rungs[PASS];
    for (size_t size; count > 0; count -= size, ours += size, theirs += size) {
        size = count < PASS ? count : PASS;
        for (size_t at = 0; at < size; at++) {
            ones[at] = our_estimates[ours[at]];
            others[at] = their_estimates[theirs[at]];
        }
        for (size_t at = 0; at < size; at++)
            rungs[at] = rung_under(&finder, ones[at] + others[at]);
        for (size_t at = 0; at < size; at++)
            chances[at] = chance_above(&finder, rungs[at], ones[at], others[at]);
        for (size_t at = 0; at < size; at++)
            ours[at] = round_from(&finder, rungs[at], chances[at], &generator);
    }
    run->generator = generator;
}

uint16_t sc_merge_settle(merge_run *run, uint16_t one, uint16_t other, uint16_t leading)
{
    const sc_table *table = run->target;
    double ours = table->estimates[one], theirs = table->estimates[other];
    size_t rung = rung_under(&table->finder, ours + theirs);
    double chance = chance_above(&table->finder, rung, ours, theirs);
    double scale = 1u << table->plan.fraction_bits;
    /* It climbs if 1 - U < chance. Working with 1 - U keeps a tiny chance precise. */
    double trailing = (double)(int64_t)(sc_impl_next_random(&run->generator) >> 11) * 0x1p-53;
    return table->finder.states[rung + (scale - 1 - leading + trailing < chance * scale)];
}
