/* What prometheus_client's metrics need of a series when a counter, or the service, starts again.
 */
#ifndef SC_POOL_SERIES_RESTART_H
#define SC_POOL_SERIES_RESTART_H

#include "pool/entry.h"

/* Returns the series' generation, or 0 if it is removed or is the placeholder. */
SC_API uint64_t sc_impl_series_generation(const sc_family *entry, const void *series);

/* Gives a live series a new generation and leaves its memory alone, so that exporters see a new
 * start time. The pool must be writable. */
SC_API void sc_impl_series_renew(sc_family *entry, void *series);

/* In a family of gauges that combine by `each`, ends the shares that dead processes began before a
 * time in nanoseconds since the epoch. `found_living` says whether any such process still lives. */
SC_API sc_status sc_impl_family_end_earlier_shares(sc_family *entry, uint64_t before,
                                                   bool *found_living);

#endif
