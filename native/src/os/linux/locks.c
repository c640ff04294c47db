#include "os/locks.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>

/* The path is formatted by hand, since a signal handler may not call snprintf. */
const char *sc_os_descriptor_path(int descriptor, char *buffer)
{
    static const char folder[] = "/proc/thread-self/fd/";
    _Static_assert(sizeof folder + 10 <= SC_OS_DESCRIPTOR_PATH_SIZE, "any number fits");
    char *start = buffer + SC_OS_DESCRIPTOR_PATH_SIZE;
    *--start = '\0';
    for (int rest = descriptor; rest > 0; rest /= 10)
        *--start = (char)('0' + rest % 10);
    return memcpy(start - (sizeof folder - 1), folder, sizeof folder - 1);
}

void *sc_os_map_anchor(int descriptor)
{
    void *anchor = mmap(NULL, 1, PROT_NONE, MAP_SHARED, descriptor, 0);
    if (anchor == MAP_FAILED)
        return NULL;
    if (madvise(anchor, 1, MADV_DONTFORK) == 0)
        return anchor;
    munmap(anchor, 1);
    return NULL;
}

int sc_os_create_lock_file(void)
{
    return memfd_create("proxy lock", MFD_CLOEXEC);
}

void sc_os_record_use(int descriptor)
{
    (void)descriptor;
}

/* The kernel tells a lease's holder of each opener by SIGIO, which would kill it. Clearing the
 * owner stops the signal, but taking the lease sets an owner. For the moment in between, the signal
 * is changed to one that is ignored by default. */
bool sc_os_request_sole_use(int descriptor)
{
    return fcntl(descriptor, F_SETSIG, SIGURG) == 0 &&
           fcntl(descriptor, F_SETLEASE, F_WRLCK) == 0 && fcntl(descriptor, F_SETOWN, 0) == 0;
}

bool sc_os_has_sole_use(int descriptor)
{
    return fcntl(descriptor, F_GETLEASE) == F_WRLCK;
}
