/*
 * Byte-range locks on a pool's file that last exactly as long as this process's address space. The
 * kernel releases them when the process dies or calls exec, and a forked child does not inherit
 * them. They protect no data, and no one ever waits for one: they only show who is alive.
 * processes.h has the map of their ranges.
 *
 * Neither of the kernel's two kinds of lock has that lifetime by itself, so there are two ways to
 * get it.
 *
 * An *anchored lock* is the first choice. It is a lock on an open file description (F_OFD_SETLK),
 * which lasts while anything refers to that description. We open the file again to get a
 * description of our own, map one page of it with MADV_DONTFORK, take the lock, and close the
 * descriptor. That mapping, the anchor, is then the only reference. So the lock survives whatever
 * the program does to its descriptors, and no child gets it.
 *
 * A *process lock* (F_SETLK) is the fallback, for three cases: after setuid the file may no longer
 * be opened, on overlayfs a mapping refers to another file than the one that is locked, and only
 * Linux has anchors at all. Its weakness is that the kernel drops it when the process closes any
 * descriptor of the file, so descriptor.c takes it again whenever that may have happened.
 */
#ifndef SC_POOL_LOCKS_H
#define SC_POOL_LOCKS_H

#include "scalable_counters/base.h"

/* Where each use has its ranges. All are far past the end of any file. */
#define PROXY_LOCKS (UINT64_C(1) << 57)
#define EXCLUSIVE_LOCK (UINT64_C(1) << 58)
#define MAKER_LOCK (UINT64_C(1) << 59)
#define PROBE_LOCKS (UINT64_C(1) << 60)
#define LEADER_LOCKS (UINT64_C(1) << 61)
#define PROCESS_SLOT_LOCKS (UINT64_C(1) << 62)

struct file_lock {
    uint64_t start, length;
    void *anchor; /* NULL for a process lock */
    struct file_lock *next;
};

/* Asks for the first of `count` ranges, `stride` bytes apart, that no one else has locked. */
struct lock_request {
    uint64_t start, length, stride;
    uint32_t count;
};

enum lock_result { LOCK_TAKEN, LOCK_REFUSED, LOCK_FAILED /* errno says why */ };

/* Takes an anchored lock, and fails if it cannot be anchored. `path` is the file's, or NULL.
 *
 * This opens and closes a descriptor of the file. Closing it drops the caller's process locks, and
 * a child that is forked meanwhile inherits it, so the caller must rule out both. */
enum lock_result sc_lock_anchored(int descriptor, const char *path, struct lock_request request,
                                  struct file_lock *lock);

/* Takes a process lock. */
enum lock_result sc_lock_as_process(int descriptor, struct lock_request request,
                                    struct file_lock *lock);

/* Takes an anchored lock on a new, empty file. Other processes see it only in the lock table. */
bool sc_lock_on_private_file(uint64_t start, uint64_t length, struct file_lock *lock);

/* Takes a process lock again, in case it was dropped. An anchored lock needs nothing. */
enum lock_result sc_lock_renew(int descriptor, const struct file_lock *lock);

void sc_lock_release(int descriptor, const struct file_lock *lock);

/* Gives the length of the write lock that any process has on this byte, or 0 if there is none.
 * Returns false, with errno set, if the kernel cannot be asked. */
bool sc_lock_length_at(int descriptor, uint64_t start, uint64_t *length);

/* The maker of an anonymous pool marks its open file description with a lock. Other processes can
 * then tell whether that description is still open, and so whether the pool is still in use. */
void sc_lock_mark(int descriptor);
bool sc_lock_is_marked_by_another(int descriptor);

#endif
