#include "pool/exclusive.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>

#include "pool/locks.h"

bool sc_exclusive_take(int descriptor)
{
    /* The kernel tells a lease's holder of each opener by SIGIO, which would kill it. Clearing the
     * owner stops the signal, but taking the lease sets an owner. For the moment in between, the
     * signal is changed to one that is ignored by default. */
    struct flock range = {
        .l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = (off_t)EXCLUSIVE_LOCK, .l_len = 1};
    if (fcntl(descriptor, F_SETSIG, SIGURG) != 0 || fcntl(descriptor, F_SETLEASE, F_WRLCK) != 0 ||
        fcntl(descriptor, F_SETOWN, 0) != 0 || fcntl(descriptor, F_OFD_SETLK, &range) != 0)
        return false;
    bool has_lease = fcntl(descriptor, F_GETLEASE) == F_WRLCK;
    errno = EAGAIN;
    return has_lease;
}

bool sc_exclusive_allows(int descriptor, const char *path)
{
    /* A longer lock is some other program's, such as a lock on the whole file. */
    uint64_t length;
    if (sc_lock_length_at(descriptor, EXCLUSIVE_LOCK, &length) && length == 1)
        return false;
    struct stat opened, named;
    if (fstat(descriptor, &opened) != 0 || stat(path, &named) != 0)
        return errno != ENOENT;
    return opened.st_dev == named.st_dev && opened.st_ino == named.st_ino;
}
