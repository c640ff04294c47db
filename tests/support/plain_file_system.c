/* Preloaded, this makes every file system one without fallocate or O_TMPFILE, and with NO_LINKS
 * one without hard links. Each refusal is noted on standard output. */
#define _GNU_SOURCE
#undef _FORTIFY_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static int refuse(const char *call, int error)
{
    dprintf(STDOUT_FILENO, "%s\n", call);
    errno = error;
    return -1;
}

int fallocate(int descriptor, int mode, off_t offset, off_t size)
{
    return refuse("fallocate", EOPNOTSUPP);
}

int open(const char *path, int flags, ...)
{
    if ((flags & O_TMPFILE) == O_TMPFILE)
        return refuse("O_TMPFILE", EOPNOTSUPP);
    va_list rest;
    va_start(rest, flags);
    mode_t mode = flags & O_CREAT ? va_arg(rest, mode_t) : 0;
    va_end(rest);
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

#ifdef NO_LINKS
int linkat(int old_folder, const char *old, int new_folder, const char *new, int flags)
{
    return refuse("linkat", EPERM);
}
#endif
