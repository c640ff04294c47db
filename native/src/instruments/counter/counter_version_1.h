/*
 * Counters in the layout of format version 1. Skip this file unless you work on old pools.
 *
 * Processes of release 1.0 may be using such a counter at the same time as we are, so its words
 * must be used exactly as that release uses them. It differs from counter_layout.h in these
 * ways:
 *
 * - Its `layout` is 0, and its scheme is never Real or PerCPU.
 * - There is no offset. An integer count is events + state + steps, and a reset exchanges each
 *   of those for 0. Amounts go to `state`, by a compare-and-swap that saturates.
 * - `reset_total` is a double, and is not in a pair with the count. During a reset the count is
 *   briefly in neither, and a kill just then loses it from the lifetime total.
 * - The high half of `inexact` counts the resets that are under way, so that readers can tell.
 *   The counts of inexact updates are in `processors` instead.
 * - A clearing has no generation, so one that stalls can erase a later count of the same value.
 *
 * Other files come here only through the functions below, each behind a test of the layout or of
 * a plan's `version_1`. Beyond those, sc_counter_make sets the layout, and inexact_updates_of
 * knows the other field.
 */
#ifndef SC_COUNTER_VERSION_1_H
#define SC_COUNTER_VERSION_1_H

#include "base/words.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

/* Adds a whole amount to an Exact or Adaptive counter, saturating. */
static inline void version_1_add(sc_counter *counter, uint64_t amount)
{
    add_saturating(&counter->state, amount);
}

/* These stand for sc_impl_whole_count, sc_counter_read and sc_counter_reset. */
uint64_t sc_version_1_count(const sc_counter *counter);
sc_reading sc_version_1_read(const sc_counter *counter);
sc_reading sc_version_1_reset(sc_counter *counter);

/* Stands for sc_impl_counter_read_lifetime. It retries briefly while a reset is under way. If the
 * reset still has not finished, the reading may lack what it took, and is not called exact. */
sc_reading sc_version_1_read_lifetime(const sc_counter *counter);

/* These do the work of `clear`, and the part of `is_valid` that depends on the layout (kind.h). */
void sc_version_1_clear(sc_counter *counter, const struct clearing *clearing);
bool sc_version_1_is_valid(const sc_counter *counter, const sc_scheme *scheme);

#endif
