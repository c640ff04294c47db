/* The machine's processors, and which of them a thread is on. */
#ifndef SC_OS_PROCESSORS_H
#define SC_OS_PROCESSORS_H

#include "os/system.h"

/* Defined where threads may have restartable sequences (scalable_counters/restartable.h). */
#if defined(__x86_64__) && !defined(SC_OS_POSIX)
#define SC_OS_RESTARTABLE
#endif

/* The distance from the thread pointer to the rseq area that glibc registered with the kernel,
 * or 0 if it registered none. */
SC_API ptrdiff_t sc_impl_rseq_offset;

/* Returns one more than the highest number of any processor, or less than 1 if that is unknown. */
long sc_os_count_processors(void);

/* Returns a processor that the caller was on recently, or 0 if that is unknown. The number may be
 * sc_os_count_processors() or more. Safe in a signal handler. */
SC_API uint32_t sc_impl_this_processor(void);

#endif
