#include "os/system.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/random.h>

const char *sc_impl_os_name(void)
{
    return "linux";
}

bool sc_os_random(void *buffer, size_t size)
{
    return getrandom(buffer, size, GRND_NONBLOCK) == (ssize_t)size;
}

bool sc_impl_os_die_with_parent(void)
{
    return prctl(PR_SET_PDEATHSIG, SIGKILL) == 0;
}
