#include "os/files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/statvfs.h>
#include <unistd.h>

int sc_os_create_unnamed(const char *folder, char *path, size_t path_size)
{
    (void)folder, (void)path, (void)path_size;
    errno = ENOSYS;
    return -1;
}

int sc_os_rename_without_replacing(const char *from, const char *to)
{
#ifdef __APPLE__
    return renamex_np(from, to, RENAME_EXCL);
#else
    (void)from, (void)to;
    errno = ENOTSUP;
    return -1;
#endif
}

bool sc_os_sync(int descriptor)
{
    return fsync(descriptor) == 0;
}

/* A program that another thread starts between the two calls inherits the descriptor. */
bool sc_os_duplicate_onto(int descriptor, int number)
{
    return dup2(descriptor, number) >= 0 && fcntl(number, F_SETFD, FD_CLOEXEC) == 0;
}

bool sc_os_free_bytes(int descriptor, uint64_t *bytes)
{
    struct statvfs system;
    if (fstatvfs(descriptor, &system) != 0 || system.f_blocks == 0)
        return false;
    *bytes = (geteuid() == 0 ? system.f_bfree : system.f_bavail) * (uint64_t)system.f_frsize;
    return true;
}

/* macOS has no posix_fallocate, and its F_PREALLOCATE allocates only at the end of a file. */
bool sc_os_allocate(int descriptor, uint64_t from, uint64_t to)
{
    (void)descriptor, (void)from, (void)to;
    errno = ENOSYS;
    return false;
}

bool sc_os_populate(void *start, size_t bytes)
{
    (void)start, (void)bytes;
    return true;
}

/* The flag stays set, since other processes may share the open file description and be appending
 * too. Nothing else is written through the descriptor of a pool that is mapped. */
bool sc_os_append(int descriptor, const void *bytes, size_t size)
{
    int flags = fcntl(descriptor, F_GETFL);
    return flags >= 0 && fcntl(descriptor, F_SETFL, flags | O_APPEND) == 0 &&
           write(descriptor, bytes, size) >= 0;
}

void sc_os_exclude_from_dumps(void *start, size_t bytes)
{
    (void)start, (void)bytes;
}
