#include "schemes/reading.h"

#include <math.h>

#include "schemes/states.h"

sc_reading sc_state_read(const sc_scheme *scheme, uint64_t state)
{
    sc_reading reading = {.value = sc_impl_state_estimate(scheme, state),
                          .gap = sc_impl_state_gap(scheme, state),
                          .saturated = state >= scheme->top};
    /* A gap of 1 means that every event so far has advanced the state, so the estimate is the true
     * count. From 2^53 on, a double can no longer hold every count. */
    bool certain = reading.gap == 1 && reading.value < 0x1p53;
    reading.exact = certain && !reading.saturated;
    if (!certain)
        reading.stddev = sc_scheme_stddev(scheme, reading.value);
    /* At the first state that samples, the scheme's bound is still 0, yet events may have been
     * skipped since the last advance. Use the standard deviation of the wait for one advance. */
    if (!certain && reading.stddev == 0)
        reading.stddev = sqrt(reading.gap) * sqrt(reading.gap - 1);
    return reading;
}
