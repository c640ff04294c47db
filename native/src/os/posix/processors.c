#include "os/processors.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <unistd.h>

ptrdiff_t sc_impl_rseq_offset;

long sc_os_count_processors(void)
{
    return sysconf(_SC_NPROCESSORS_CONF);
}

/* POSIX has no call for this, so each system's own is used. */
uint32_t sc_impl_this_processor(void)
{
#ifdef __APPLE__
    size_t processor;
    return pthread_cpu_number_np(&processor) == 0 ? (uint32_t)processor : 0;
#else
    int saved_errno = errno, processor = sched_getcpu();
    errno = saved_errno;
    return processor >= 0 ? (uint32_t)processor : 0;
#endif
}
