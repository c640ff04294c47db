#include "instruments/per_cpu.h"

#include <errno.h>

#include "base/words.h"

uint32_t sc_impl_processors(void)
{
    static uint32_t known;
    if (LOAD(&known) == 0) {
        int saved_errno = errno;
        long count = sc_os_count_processors();
        errno = saved_errno;
        count = count < SC_MAX_PROCESSORS ? count : SC_MAX_PROCESSORS;
        STORE(&known, count > 1 ? (uint32_t)count : 1);
    }
    return LOAD(&known);
}
