/*
 * Reading and resetting a counter.
 *
 * A reset returns the count and starts again from zero, while other threads and processes go on
 * counting, reading and resetting. It keeps three invariants:
 *
 * 1. Every event is counted exactly once: in what one reset returns, or in what remains.
 * 2. The lifetime total, which is the count plus the reset total, does not fall.
 * 3. No reading is called exact if chance had a part in it.
 *
 * The count, or the offset that cancels it, lies next to the reset total (counter_layout.h),
 * and one 16-byte compare-and-swap moves the one into the other:
 *
 *     before  | count: n | reset total: t     |
 *     after   | count: 0 | reset total: t + n |
 *
 * That gives the first two invariants. The order of the steps around it gives the third:
 *
 * 1. If the count is inexact, make the reset total inexact too.
 * 2. Load the uncertainty (uncertainty.h), and make Adaptive stop sampling.
 * 3. Move the count into the reset total. Real has two pairs, and moves each in turn.
 * 4. Load the uncertainty again, and add the variance of what was taken to the reset variance.
 * 5. Subtract from the counter the uncertainty that step 2 found.
 *
 * No one waits for a reset, so one that stalls holds up no one. One that is killed before step 3
 * leaves the count where it was. One that is killed later leaves the lifetime total right,
 * though perhaps without the variance of step 4, and the new count is called inexact until the
 * next reset if the old one was.
 *
 * A reader writes nothing. It loads the uncertainty, the pair and the uncertainty again, and
 * repeats the loads of the pair only if the pair's reset total changed under it.
 *
 * native/models/reset.pml checks the invariants, with a reset that may die between its steps.
 * test_interrupted.c overtakes and kills the real code at each instruction.
 */
#ifndef SC_COUNTER_READING_H
#define SC_COUNTER_READING_H

#include "scalable_counters/counter.h"

/* Returns the count plus the reset total. Exporters use it, since their counters must never
 * fall. */
SC_API sc_reading sc_impl_counter_read_lifetime(const sc_counter *counter);

/* Returns a probabilistic counter's state, or any other counter's integer count. */
SC_API uint64_t sc_impl_counter_state(const sc_counter *counter);

/* A counter's reading in a snapshot. */
struct counter_sample {
    sc_reading reading; /* comes first, so that a pointer to the sample is one to its reading */
    /* What resets have taken away and the reading leaves out. If this differs between two
     * snapshots, the counter was reset in between, even though its count may not have fallen. */
    double reset_total;
};

/* With `lifetime`, the reading includes the reset total, and so leaves nothing out. */
struct counter_sample sc_counter_sample(const sc_counter *counter, bool lifetime);

#endif
