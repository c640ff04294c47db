#include "pool/exclusive.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "os/locks.h"
#include "pool/locks.h"

bool sc_exclusive_take(int descriptor)
{
    struct flock range = {
        .l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = (off_t)EXCLUSIVE_LOCK, .l_len = 1};
    if (!sc_os_request_sole_use(descriptor) || fcntl(descriptor, F_OFD_SETLK, &range) != 0)
        return false;
    bool is_alone = sc_os_has_sole_use(descriptor);
    errno = EAGAIN;
    return is_alone;
}

bool sc_exclusive_allows(int descriptor, const char *path)
{
    sc_os_record_use(descriptor);
    /* A longer lock is some other program's, such as a lock on the whole file. */
    uint64_t length;
    if (sc_lock_length_at(descriptor, EXCLUSIVE_LOCK, &length) && length == 1)
        return false;
    struct stat opened, named;
    if (fstat(descriptor, &opened) != 0 || stat(path, &named) != 0)
        return errno != ENOENT;
    return opened.st_dev == named.st_dev && opened.st_ino == named.st_ino;
}
