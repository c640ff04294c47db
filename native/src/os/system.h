/*
 * Everything that differs between operating systems is behind the headers in this folder. They have
 * two implementations, and the build compiles one of them (SC_SYSTEM in CMakeLists.txt):
 *
 *   linux/   uses Linux's own calls, and /proc.
 *   posix/   uses POSIX calls, and locks on open file descriptions. It is for macOS. It also runs
 *            on Linux, which is where it is tested.
 *
 * The rest of the C code uses only what both systems have, and .ci/system_calls.py checks that.
 * docs/systems.md lists what a user can notice of the differences.
 *
 * A function that returns false, -1 or NULL sets errno, unless it says otherwise.
 */
#ifndef SC_OS_SYSTEM_H
#define SC_OS_SYSTEM_H

#include "scalable_counters/base.h"

#if !defined(SC_OS_POSIX) && !defined(__linux__)
#define SC_OS_POSIX
#endif

/* Returns "linux" or "posix", for the back end that was compiled. */
SC_API const char *sc_impl_os_name(void);

/* Fills the buffer with at most 256 random bytes, without waiting. Safe in a signal handler. */
bool sc_os_random(void *buffer, size_t size);

/* Says that all this private memory is about to be written. If the system can back it with huge
 * pages, it then takes one page fault where it would have taken hundreds. */
SC_API void sc_impl_os_prefer_huge_pages(void *memory, size_t size);

/* Has this process killed once its parent has died. The benchmark's workers use it. */
SC_API bool sc_impl_os_die_with_parent(void);

#endif
