/* Reading a gauge: which shares count, and what they come to. */
#ifndef SC_GAUGE_READING_H
#define SC_GAUGE_READING_H

#include "instruments/kind.h"

/* `read`, for sc_gauge_kind. */
sc_status sc_gauge_read_into(const void *series, const struct series_plan *plan,
                             struct sc_pool_memory *pool_memory, struct reading_sink *sink);

#endif
