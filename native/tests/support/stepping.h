/* Running a child process one instruction at a time, under ptrace. */
#ifndef SC_STEPPING_H
#define SC_STEPPING_H

#include <signal.h>
#include <stddef.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

/* Forks a child that the parent traces. Like fork, it returns 0 in the child. It returns in the
 * parent once the child has stopped, ready for `resume`. */
static inline pid_t fork_traced(void)
{
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0)
            _exit(1);
        raise(SIGSTOP);
        return 0;
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    if (!WIFSTOPPED(status)) {
        fputs("skipped: the system does not allow ptrace\n", stderr);
        _exit(0);
    }
    CHECK(ptrace(PTRACE_SETOPTIONS, child, NULL, (void *)PTRACE_O_EXITKILL) == 0);
    return child;
}

/* Runs the child for one instruction, or to its end. Returns false once it has exited. The test
 * fails if the child crashes, or exits with an error. */
static inline bool resume(pid_t child, bool for_one_step)
{
    int status;
    CHECK(ptrace(for_one_step ? PTRACE_SINGLESTEP : PTRACE_CONT, child, NULL, NULL) == 0);
    CHECK(waitpid(child, &status, 0) == child);
    if (WIFSTOPPED(status) ? WSTOPSIG(status) != SIGTRAP : status != 0)
        FAIL("the child stopped or ended with status %#x", status);
    return WIFSTOPPED(status);
}

static inline bool is_at_atomic_write(pid_t child)
{
#ifdef __x86_64__
    enum { LOCK_PREFIX = 0xf0 };
    void *next =
        (void *)ptrace(PTRACE_PEEKUSER, child, (void *)offsetof(struct user, regs.rip), NULL);
    return (uint8_t)ptrace(PTRACE_PEEKTEXT, child, next, NULL) == LOCK_PREFIX;
#else
    return child == 0;
#endif
}

/* Runs the child until it has made this many atomic writes, and is about to make another. Returns
 * false if it exits first. */
static inline bool run_to_atomic_write(pid_t child, int writes)
{
    while (resume(child, true))
        if (is_at_atomic_write(child) && writes-- == 0)
            return true;
    return false;
}

static inline void skip_unless_steppable(void)
{
#if !defined(__x86_64__) || SLOWED
    /* On other processors, stepping can make a store-conditional fail for ever. Under a sanitizer
     * there are too many instructions to step through. */
    fputs("skipped: needs x86-64, without a sanitizer\n", stderr);
    _exit(0);
#endif
}

#endif
