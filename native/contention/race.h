/* Workers start together and stop at one deadline, so that they overlap from first to last. */
#ifndef SC_RACE_H
#define SC_RACE_H

#include <stdbool.h>
#include <stdint.h>

/* This lies in memory that all the workers share, and starts as zeros. */
typedef struct race {
    uint8_t cancelled; /* must be the first byte, which is how Python finds it */
    uint32_t arrived;
    uint64_t start_ns;
} race;

/* What one worker did. */
typedef struct tally {
    uint64_t operations, reads, collisions;
    uint64_t elapsed_ns; /* since the common start */
    uint64_t cpu_ns;
} tally;

/* Does this many operations. Returns how many of them were reads, or -1 if it failed. */
typedef int64_t batch_function(void *context, uint64_t operations);

/* Returns once all the workers have arrived, or the race is cancelled. */
void race_await_start(race *shared, unsigned workers);

/* Runs batches until the deadline. Returns false if one failed. */
bool race_run(race *shared, uint64_t duration_ns, batch_function *batch, void *context,
              tally *done);

#endif
