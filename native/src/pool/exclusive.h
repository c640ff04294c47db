/*
 * Being alone on a pool, so that its file can be replaced without losing anyone's counts.
 *
 * The kernel grants a write lease (F_SETLEASE) only if no other open file description of the file
 * exists. A mapping keeps its description open, so that also covers a process that has closed its
 * descriptors. The lease is granted to the file's owner, or to a process with CAP_LEASE.
 *
 *     The holder                              An opener
 *     1. opens the file                       1. opens the file, without blocking
 *     2. takes the lease, or gives up         2. checks that EXCLUSIVE_LOCK is free
 *     3. takes EXCLUSIVE_LOCK                 3. checks that the path still names this file
 *     4. checks that it still has the lease   If any step fails, it waits and starts again.
 *     5. renames a new file over the old
 *     6. closes its descriptor
 *
 * The invariant is that an opener that passes step 3 has the file that the path names, and no one
 * can replace that file while the opener has it. An opener can arrive at three moments:
 *
 * - Before the lease. Then the holder's step 2 fails.
 * - During the lease. Then the open fails with EWOULDBLOCK, and the kernel starts a timer, of 45
 *   seconds by default, after which it revokes the lease. The lock has no timer, so step 2 keeps
 *   openers out however long the holder stalls.
 * - After the lease, having looked up the path before the rename. It has opened the old file, and
 *   step 3 shows that.
 *
 * If the holder is killed, the kernel drops the lease and the lock, and the path names either the
 * old file or the new one. This is the only case in which a process waits for another.
 *
 * Release 1.1 does not take steps 2 and 3, and reports an error if it meets the lease. For its sake
 * the holder gives up before step 5 if the lease has been revoked, and afterwards erases the old
 * file's magic number, so that an opener at the third moment gets an error too. On overlayfs
 * a mapping keeps another file open than the one that is leased, so a process that has closed its
 * descriptor goes unnoticed there. tests/pool/test_pool_exclusive.py checks each moment.
 *
 * POSIX has no leases (os/locks.h). There an opener records its use before its step 2, and the
 * holder's steps 2 and 4 look for such a record. Each side takes its own lock before it looks for
 * the other's, so at least one of them gives way.
 */
#ifndef SC_POOL_EXCLUSIVE_H
#define SC_POOL_EXCLUSIVE_H

#include "scalable_counters/base.h"

/* The holder's steps 2 to 4, for a descriptor that it has just opened for writing. If it returns
 * false, errno is EAGAIN when the file is in use, or else says why that cannot be known. */
bool sc_exclusive_take(int descriptor);

/* The opener's steps 2 and 3. */
bool sc_exclusive_allows(int descriptor, const char *path);

#endif
