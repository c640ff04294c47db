/*
 * Statistics counters that stay fast under contention and say how accurate they are.
 *
 * Compile and link with: scalable-counters config --cflags --libs
 *
 * Every function may be called from any thread, with no set-up. A pointer must not be NULL
 * unless the function says that it may be. Names that start with sc_impl_ or SC_IMPL_ serve the
 * inline functions and are not for callers.
 */
#ifndef SCALABLE_COUNTERS_H
#define SCALABLE_COUNTERS_H

#include "scalable_counters/base.h"
#include "scalable_counters/counter.h"
#include "scalable_counters/gauge.h"
#include "scalable_counters/histogram.h"
#include "scalable_counters/key_counter.h"
#include "scalable_counters/local_counter.h"
#include "scalable_counters/pool.h"
#include "scalable_counters/scheme.h"
#include "scalable_counters/snapshot.h"
#include "scalable_counters/thread.h"

#endif
