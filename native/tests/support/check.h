/* What every native test needs. A failed check ends the program, from any thread. */
#ifndef SC_CHECK_H
#define SC_CHECK_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* Whether the code runs many times slower than it does for users, so that a test should do less. */
#if defined(SC_EMULATED) || defined(SC_SANITIZED)
#define SLOWED 1
#else
#define SLOWED 0
#endif

#define FAIL(...)                                                                                  \
    (fprintf(stderr, "%s:%d: ", __FILE__, __LINE__), fprintf(stderr, __VA_ARGS__),                 \
     fputc('\n', stderr), _Exit(1))

#define CHECK(condition) ((condition) ? (void)0 : FAIL("failed: %s", #condition))

#define CHECK_NEAR(value, wanted, tolerance)                                                       \
    do {                                                                                           \
        double value_ = (double)(value), wanted_ = (double)(wanted), tolerance_ = (tolerance);     \
        if (!(fabs(value_ - wanted_) <= tolerance_))                                               \
            FAIL("%s is %.17g, not within %g of %.17g", #value, value_, tolerance_, wanted_);      \
    } while (0)

/* Prints the call before making it, so that a crash or a hang shows which test it was in. */
#define RUN(call) (fprintf(stderr, "%s\n", #call), call)

#endif
