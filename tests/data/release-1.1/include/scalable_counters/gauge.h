/*
 * Gauges: real numbers that go up and down.
 *
 * Writing and reading are safe in a signal handler and in a forked child. Neither waits for another
 * process, so any of them may be killed at any point.
 */
#ifndef SCALABLE_COUNTERS_GAUGE_H
#define SCALABLE_COUNTERS_GAUGE_H

#include "base.h"

typedef struct sc_gauge sc_gauge;

/* How a gauge in a pool makes one value of many processes' writes. With any but the first, each
 * process writes a share of its own, which exists from its first write until it dies or calls exec.
 * A forked child starts with none. These numbers are stored in pool files. */
typedef enum sc_combine {
    SC_COMBINE_NONE = 0, /* all write one value */
    SC_COMBINE_SUM = 1,
    SC_COMBINE_MIN = 2,
    SC_COMBINE_MAX = 3,
    SC_COMBINE_LATEST = 4, /* the share that was written last */
    SC_COMBINE_EACH = 5    /* a snapshot shows every share, and a read gives the caller's */
} sc_combine;

/* A gauge at 0 that is in no pool, or NULL if memory is short. Free no other kind. */
SC_API sc_gauge *sc_gauge_new(void);
SC_API void sc_gauge_free(sc_gauge *gauge);

/* No update is lost to a race, and one that fails changes nothing. SC_BAD_VALUE: the number is NaN.
 * Otherwise only a process's first write to a share can fail: SC_POOL_FULL, SC_POOL_NO_SPACE,
 * SC_TOO_MANY_PROCESSES, SC_POOL_DAMAGED or SC_SYSTEM_ERROR. */
SC_API sc_status sc_gauge_set(sc_gauge *gauge, double value);
SC_API sc_status sc_gauge_add(sc_gauge *gauge, double amount);

/* With no shares, a sum is 0 and the others are NaN. */
SC_API sc_status sc_gauge_read(const sc_gauge *gauge, double *value);

#endif
