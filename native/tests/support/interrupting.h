/*
 * Running other code between any two instructions of a call, to force a race at an exact point.
 *
 * While x86-64's trap flag is set, the processor raises SIGTRAP after every instruction. The signal
 * handler counts those steps, and runs the other code at the chosen ones.
 */
#ifndef SC_INTERRUPTING_H
#define SC_INTERRUPTING_H

#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <ucontext.h>

#include "check.h"

#if defined(__x86_64__) && !SLOWED
#define CAN_INTERRUPT 1
#else
#define CAN_INTERRUPT 0
#endif

static void (*interruption)(void);
static volatile int steps_taken, first_interrupted, last_interrupted;

/* Handles SIGUSR1, which starts the stepping, and each SIGTRAP. It keeps the trap flag set in the
 * interrupted context until the last chosen step has passed. */
static inline void on_step(int number, siginfo_t *about, void *context)
{
    (void)about, (void)context;
    if (number == SIGTRAP && steps_taken <= last_interrupted && steps_taken++ >= first_interrupted)
        interruption();
#if CAN_INTERRUPT
    enum { TRAP_FLAG = 0x100 };
    greg_t *flags = &((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL];
    *flags = steps_taken <= last_interrupted ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
#endif
}

/* Runs `call`, and runs `other` at each of the steps `first` to `last`. Returns whether the call
 * lasted until step `first`. */
static inline bool interrupt(void (*call)(void), int first, int last, void (*other)(void))
{
    struct sigaction action = {.sa_sigaction = on_step, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGTRAP, &action, NULL) == 0 && sigaction(SIGUSR1, &action, NULL) == 0);
    interruption = other;
    steps_taken = 0, first_interrupted = first, last_interrupted = last;
    CHECK(raise(SIGUSR1) == 0);
    call();
    last_interrupted = -1;
    return steps_taken > first;
}

static inline bool interrupt_at(int step, void (*call)(void), void (*other)(void))
{
    return interrupt(call, step, step, other);
}

/* Runs `other` after every instruction of `call`. */
static inline void interrupt_throughout(void (*call)(void), void (*other)(void))
{
    CHECK(interrupt(call, 0, INT_MAX, other) && steps_taken > 20);
}

#endif
