/*
 * Linux's list of all file locks, /proc/locks. It is how a process sees who is alive once it
 * has no descriptor of the pool to ask through. It is slow, and so a last resort.
 *
 * POSIX has no such list. There it is empty, and identifies no file.
 */
#ifndef SC_OS_LOCK_TABLE_H
#define SC_OS_LOCK_TABLE_H

#include "os/system.h"

struct listed_lock {
    uint64_t device, inode, start, length;
};

typedef bool lock_test(const struct listed_lock *lock, const void *context);

/* Gives the length of a write lock that passes the test, or 0 if none does. Returns false, with
 * errno set, if the list cannot be read. Safe in a signal handler. */
bool sc_lock_table_find(lock_test *matches, const void *context, uint64_t *length);

/* Whether the list shows this file by the device and inode that fstat gives. On Btrfs and
 * overlayfs, for example, it does not. */
bool sc_lock_table_identifies(int descriptor);

#endif
