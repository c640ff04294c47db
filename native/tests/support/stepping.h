/* Running a child one instruction at a time. */
#ifndef SC_STEPPING_H
#define SC_STEPPING_H

#include <signal.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

/* Returns 0 in the child. In the parent, the child has stopped. */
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

/* False once the child has ended, which it must do well. */
static inline bool resume(pid_t child, bool for_one_step)
{
    int status;
    CHECK(ptrace(for_one_step ? PTRACE_SINGLESTEP : PTRACE_CONT, child, NULL, NULL) == 0);
    CHECK(waitpid(child, &status, 0) == child);
    if (WIFSTOPPED(status) ? WSTOPSIG(status) != SIGTRAP : status != 0)
        FAIL("the child stopped or ended with status %#x", status);
    return WIFSTOPPED(status);
}

static inline void skip_unless_steppable(void)
{
#if !defined(__x86_64__) || SLOWED
    /* A single step can break a load-linked and store-conditional pair every time. */
    fputs("skipped: needs x86-64, without a sanitizer\n", stderr);
    _exit(0);
#endif
}

#endif
