#include "os/locks.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* The byte that each user of a file locks. pool/processes.h has the map of all such ranges. */
#define USE_LOCK ((off_t)1 << 56)

const char *sc_os_descriptor_path(int descriptor, char *buffer)
{
    (void)descriptor, (void)buffer;
    errno = ENOSYS;
    return NULL;
}

void *sc_os_map_anchor(int descriptor)
{
    (void)descriptor;
    errno = ENOSYS;
    return NULL;
}

/* The caller wants such a file because it has lost its descriptor, so that is the cause to give. */
int sc_os_create_lock_file(void)
{
    errno = EBADF;
    return -1;
}

static struct flock use_range(short type)
{
    return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = USE_LOCK, .l_len = 1};
}

void sc_os_record_use(int descriptor)
{
    struct flock range = use_range(F_RDLCK);
    fcntl(descriptor, F_OFD_SETLK, &range);
}

bool sc_os_request_sole_use(int descriptor)
{
    struct flock range = use_range(F_WRLCK);
    if (fcntl(descriptor, F_OFD_GETLK, &range) != 0)
        return false;
    errno = EAGAIN;
    return range.l_type == F_UNLCK;
}

bool sc_os_has_sole_use(int descriptor)
{
    return sc_os_request_sole_use(descriptor);
}
