/*
 * Resetting a counter that processes of release 1.0 may be using, by that release's steps.
 *
 * Its count and what was reset_total are not neighbours, so a reset holds the count in neither for
 * a moment, and a kill just then loses it from the lifetime total.
 */
#ifndef SC_COUNTER_VERSION_1_H
#define SC_COUNTER_VERSION_1_H

#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

sc_reading sc_version_1_read(const sc_counter *counter);

/* Not exact if a reset stays under way. */
sc_reading sc_version_1_read_lifetime(const sc_counter *counter);

sc_reading sc_version_1_reset(sc_counter *counter);
void sc_version_1_clear(sc_counter *counter, const struct clearing *clearing);
bool sc_version_1_is_valid(const sc_counter *counter);

#endif
