#include "os/lock_table.h"

bool sc_lock_table_find(lock_test *matches, const void *context, uint64_t *length)
{
    (void)matches, (void)context;
    *length = 0;
    return true;
}

bool sc_lock_table_identifies(int descriptor)
{
    (void)descriptor;
    return false;
}
