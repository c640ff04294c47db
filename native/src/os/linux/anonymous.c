#include "os/anonymous.h"

#include <fcntl.h>
#include <sys/mman.h>

int sc_os_create_anonymous(const void *id, bool (*is_open)(const struct stat *))
{
    (void)id, (void)is_open;
    return memfd_create("scalable_counters", MFD_CLOEXEC | MFD_ALLOW_SEALING);
}

bool sc_os_forbid_shrinking(int descriptor)
{
    return fcntl(descriptor, F_ADD_SEALS, F_SEAL_SHRINK) == 0;
}

/* Only a memfd can be sealed against shrinking. */
bool sc_os_has_name(int descriptor)
{
    struct stat status;
    int seals = fcntl(descriptor, F_GET_SEALS);
    bool is_anonymous = seals >= 0 && (seals & F_SEAL_SHRINK) != 0;
    return !is_anonymous && fstat(descriptor, &status) == 0 && status.st_nlink > 0;
}

bool sc_impl_os_anonymous_path(const void *id, char *path)
{
    (void)id, (void)path;
    return false;
}

void sc_os_delete_if_unused(const char *path)
{
    (void)path;
}
