#include "os/files.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

int sc_os_create_unnamed(const char *folder, char *path, size_t path_size)
{
    int descriptor = open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    snprintf(path, path_size, "/proc/thread-self/fd/%d", descriptor);
    return descriptor;
}

int sc_os_rename_without_replacing(const char *from, const char *to)
{
    enum { NO_REPLACING = 1 }; /* musl has neither renameat2 nor its flags */
    return (int)syscall(SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, NO_REPLACING);
}

bool sc_os_sync(int descriptor)
{
    return fdatasync(descriptor) == 0;
}

bool sc_os_duplicate_onto(int descriptor, int number)
{
    return dup3(descriptor, number, O_CLOEXEC) >= 0;
}

bool sc_os_free_bytes(int descriptor, uint64_t *bytes)
{
    /* A file system that has no limit, as that of anonymous pools, reports no blocks. */
    struct statfs system;
    if (fstatfs(descriptor, &system) != 0 || system.f_blocks == 0)
        return false;
    *bytes = (geteuid() == 0 ? system.f_bfree : system.f_bavail) * (uint64_t)system.f_frsize;
    return true;
}

/* Signals are blocked, because tmpfs can undo a call that is interrupted. Under a profiler's timer,
 * a large allocation would then start over for ever. */
bool sc_os_allocate(int descriptor, uint64_t from, uint64_t to)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int result;
    do
        result = fallocate(descriptor, 0, (off_t)from, (off_t)(to - from));
    while (result != 0 && errno == EINTR);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return result == 0;
}

/* Linux before 5.14 refuses with EINVAL. */
bool sc_os_populate(void *start, size_t bytes)
{
    enum { POPULATE_WRITE = 23 }; /* older C libraries lack MADV_POPULATE_WRITE */
    return madvise(start, bytes, POPULATE_WRITE) == 0 || errno == EINVAL;
}

bool sc_os_append(int descriptor, const void *bytes, size_t size)
{
    enum { APPENDING = 0x10 }; /* musl has neither pwritev2 nor its flags */
    struct iovec piece = {(void *)(uintptr_t)bytes, size};
    return syscall(SYS_pwritev2, descriptor, &piece, 1L, 0L, 0L, APPENDING) >= 0;
}

void sc_os_exclude_from_dumps(void *start, size_t bytes)
{
    madvise(start, bytes, MADV_DONTDUMP);
}
