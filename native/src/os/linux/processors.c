#include "os/processors.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

ptrdiff_t sc_impl_rseq_offset;

#ifdef __GLIBC__
/* Weak, so that a build against an older glibc still finds them in a newer one. */
extern const ptrdiff_t __rseq_offset __attribute__((weak));
extern const unsigned int __rseq_size __attribute__((weak));

__attribute__((constructor)) static void find_rseq(void)
{
    if (&__rseq_size != NULL && __rseq_size != 0)
        sc_impl_rseq_offset = __rseq_offset;
}
#endif

static uint32_t ask_for_processor(void)
{
    int saved_errno = errno; /* we may be inside a signal handler */
    int processor = sched_getcpu();
    if (SC_IMPL_RARELY(processor < 0)) {
        errno = saved_errno;
        return 0;
    }
    return (uint32_t)processor;
}

/* With no rseq area to read, sched_getcpu may be a system call, as on gVisor and on aarch64. So a
 * thread then reuses each answer. One that is stale only makes two threads share an atomic word. */
enum { USES_OF_AN_ANSWER = 1024 };

#ifdef __GLIBC__ /* With any other model, glibc may allocate it inside a signal handler. */
__attribute__((tls_model("initial-exec")))
#endif
static __thread struct {
    uint32_t processor, uses;
} last_answer;

uint32_t sc_impl_this_processor(void)
{
    if (sc_impl_rseq_offset != 0)
        return ask_for_processor();
    if (SC_IMPL_RARELY(last_answer.uses++ % USES_OF_AN_ANSWER == 0))
        last_answer.processor = ask_for_processor();
    return last_answer.processor;
}

/* Returns one more than the last number in the kernel's list of processors, such as "0-3,8-11",
 * or 0 if it cannot be read. sysconf is only a fallback: musl's counts just the processors that
 * the caller may use, and glibc's includes hundreds that a virtual machine might one day be
 * given. */
static long processors_present(void)
{
    char list[4096];
    int file = open("/sys/devices/system/cpu/present", O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return 0;
    ssize_t at = read(file, list, sizeof list - 1);
    close(file);
    if (at <= 0)
        return 0;
    list[at] = '\0';
    while (at > 0 && list[at - 1] != '-' && list[at - 1] != ',')
        at--;
    return strtol(list + at, NULL, 10) + 1;
}

long sc_os_count_processors(void)
{
    long count = processors_present();
    return count >= 1 ? count : sysconf(_SC_NPROCESSORS_CONF);
}
