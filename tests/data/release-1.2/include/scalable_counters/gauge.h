/*
 * Gauges: real numbers that go up and down.
 *
 * Writing and reading are safe in a signal handler and in a forked child. Neither waits for
 * another process, so any process may be killed at any point.
 *
 * A process's first write to a gauge with shares, and its first after the series was removed,
 * briefly takes a mutex that is private to the process, with signals blocked. It may also make
 * system calls. Other writes take no lock.
 */
#ifndef SCALABLE_COUNTERS_GAUGE_H
#define SCALABLE_COUNTERS_GAUGE_H

#include "base.h"

typedef struct sc_gauge sc_gauge;

/* How a gauge in a pool makes one value from the writes of many processes. With any but the
 * first, each process writes a *share* of its own. A share counts from the process's first write
 * until it dies or calls exec, or for longer if the gauge keeps dead shares. A forked child
 * starts with no share. These numbers are stored in pool files. */
typedef enum sc_combine {
    SC_COMBINE_NONE = 0, /* no shares: every process writes the same value */
    SC_COMBINE_SUM = 1,
    SC_COMBINE_MIN = 2,
    SC_COMBINE_MAX = 3,
    SC_COMBINE_LATEST = 4, /* the share that was written last */
    SC_COMBINE_EACH = 5    /* a snapshot shows every share, and a read gives the caller's */
} sc_combine;

/* Returns a new gauge at 0 that is in no pool, or NULL if memory is short. */
SC_API sc_gauge *sc_gauge_new(void);

/* Frees a gauge from sc_gauge_new, once no thread uses it. Never pass a gauge from a pool. NULL
 * is harmless. */
SC_API void sc_gauge_free(sc_gauge *gauge);

/* Sets the gauge, or this process's share of it, to `value`.
 *
 * Returns SC_OK, or SC_BAD_VALUE if `value` is NaN. A first write to a share can also fail with
 * SC_POOL_FULL, SC_POOL_NO_SPACE, SC_TOO_MANY_PROCESSES, SC_POOL_DAMAGED or SC_SYSTEM_ERROR. A
 * write that fails changes nothing. */
SC_API sc_status sc_gauge_set(sc_gauge *gauge, double value);

/* Adds `amount`, which may be negative, to the gauge or to this process's share of it. No add is
 * lost to a race. Returns what sc_gauge_set does. */
SC_API sc_status sc_gauge_add(sc_gauge *gauge, double amount);

/* Sets `*value` to the gauge's value, combining its shares if it has any. If no share counts, a
 * sum is 0 and the other combinations are NaN. It may make a system call for each share, to
 * learn whether its process is alive.
 *
 * Returns SC_OK, SC_POOL_DAMAGED or SC_SYSTEM_ERROR. On failure `*value` is unchanged. */
SC_API sc_status sc_gauge_read(const sc_gauge *gauge, double *value);

#endif
