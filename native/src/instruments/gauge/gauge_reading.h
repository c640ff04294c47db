/* Reading a gauge: choosing the shares that count, and combining them. */
#ifndef SC_GAUGE_READING_H
#define SC_GAUGE_READING_H

#include "instruments/kind.h"

/* The `read` function of sc_gauge_kind. See kind.h. */
sc_status sc_gauge_read_into(const void *series, const struct series_plan *plan,
                             struct sc_pool_memory *pool_memory, struct reading_sink *sink);

#endif
