/* Without restartable sequences, finding the processor may be a system call, so few events do. */
#include <sched.h>

#include "check.h"
#include "os/processors.h"

enum { EVENTS = 100000 };

static int processor, questions;

/* Takes the place of the C library's. */
int sched_getcpu(void)
{
    questions++;
    return processor;
}

static void asks_rarely_and_still_follows_a_move(int to)
{
    processor = to;
    questions = 0;
    int stale = 0;
    for (int event = 0; event < EVENTS; event++)
        stale += sc_impl_this_processor() != (uint32_t)to;
    CHECK(stale <= EVENTS / 50);
#ifndef SC_OS_POSIX
    CHECK(questions <= EVENTS / 500);
#endif
}

int main(void)
{
    sc_impl_rseq_offset = 0;
    RUN(asks_rarely_and_still_follows_a_move(3));
    RUN(asks_rarely_and_still_follows_a_move(5));
    return 0;
}
