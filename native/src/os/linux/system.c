#include "os/system.h"

#include <signal.h>
#include <sys/mman.h>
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

void sc_impl_os_prefer_huge_pages(void *memory, size_t size)
{
    const uintptr_t huge = 2 << 20;
    uintptr_t start = ((uintptr_t)memory + huge - 1) / huge * huge;
    uintptr_t end = ((uintptr_t)memory + size) / huge * huge;
    if (start < end)
        madvise((void *)start, end - start, MADV_HUGEPAGE);
}
