/* The clock for measuring short intervals. */
#ifndef SC_OS_CLOCK_H
#define SC_OS_CLOCK_H

#include <time.h>

/* On macOS, CLOCK_MONOTONIC moves in whole microseconds. */
#ifdef __APPLE__
#define SC_OS_STEADY_CLOCK CLOCK_UPTIME_RAW
#else
#define SC_OS_STEADY_CLOCK CLOCK_MONOTONIC
#endif

#endif
