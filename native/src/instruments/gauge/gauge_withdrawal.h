/* Ending the shares that dead processes left in a gauge, when another process takes their place:
 * a daemon that of its parent, or a service that of its last run. Each share ends in one
 * compare-and-swap, which fails if a new process has begun the share meanwhile. The gauge must be
 * in a pool, and have shares. */
#ifndef SC_GAUGE_WITHDRAWAL_H
#define SC_GAUGE_WITHDRAWAL_H

#include "instruments/gauge/gauge_shares.h"

/* Finds whether the process that had `lease` is dead. It first leases a slot for this process.
 * Otherwise the other could die just after the answer, and this process could get its slot and
 * carry its values on, out of reach of sc_impl_gauge_withdraw. */
SC_API sc_status sc_impl_gauge_has_outlived(const sc_gauge *gauge, uint64_t lease, bool *outlived);

/* Ends the share of the dead process that had `lease`, and returns whether this call did. Except
 * for `each`, it does so only if the share still holds `value`. Its carried value stays. */
SC_API bool sc_impl_gauge_withdraw(sc_gauge *gauge, uint64_t lease, double value);

/* What one pass over many gauges of `each` needs. It starts zeroed, apart from `before`. */
struct share_sweep {
    uint64_t before;                   /* in nanoseconds since the epoch */
    bool found_living;                 /* an earlier share stays, since its process lives */
    uint64_t tokens[SC_MAX_PROCESSES]; /* each slot's token plus one, or 0 if not yet asked */
};

/* Ends the shares that dead processes began before `sweep->before`. */
sc_status sc_gauge_sweep(sc_gauge *gauge, struct sc_pool_memory *pool_memory,
                         struct share_sweep *sweep);

#endif
