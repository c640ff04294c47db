/* Forking a worker that cannot outlive its test. */
#ifndef SC_FORKING_H
#define SC_FORKING_H

#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "check.h"

/* Like fork, but the kernel kills the child when the calling thread ends. Use it for any child that
 * loops until it is killed, since a failed check ends the parent before it can send that kill. */
static inline pid_t fork_mortal(void)
{
    pid_t parent = getpid(), child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        CHECK(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
        if (getppid() != parent) /* it ended before the request was made */
            _exit(1);
    }
    return child;
}

#endif
