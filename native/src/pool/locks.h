/*
 * Locks on ranges of a pool's file, which the kernel lets go when this process dies or calls exec,
 * and which a forked child does not inherit. No one ever waits for one.
 *
 * The first choice is a lock on a new open file description, which only a mapping keeps open: its
 * anchor. That outlasts whatever the program does to its descriptors. But the file cannot be opened
 * anew after setuid, and overlayfs maps another file than the one that it locks. Then the lock is
 * the process's own, which the kernel drops when the process closes any descriptor of the file.
 */
#ifndef SC_POOL_LOCKS_H
#define SC_POOL_LOCKS_H

#include "scalable_counters/base.h"

struct file_lock {
    uint64_t start, length; /* past the file's end, for all we care */
    void *anchor;           /* NULL if the lock is the process's own */
    struct file_lock *next;
};

/* Takes the first of `count` ranges, `stride` bytes apart, that no one else has locked. */
struct lock_request {
    uint64_t start, length, stride;
    uint32_t count;
};

enum lock_result { LOCK_TAKEN, LOCK_REFUSED, LOCK_FAILED /* errno says why */ };

/* Closes a descriptor of the file, and may leave that to a child that is forked meanwhile. It fails
 * if the lock cannot be anchored. `path` is the file's, or NULL. */
enum lock_result sc_lock_anchored(int descriptor, const char *path, struct lock_request request,
                                  struct file_lock *lock);
enum lock_result sc_lock_as_process(int descriptor, struct lock_request request,
                                    struct file_lock *lock);

/* Takes a lock of the process's own again, in case it was dropped. */
enum lock_result sc_lock_renew(int descriptor, const struct file_lock *lock);

void sc_lock_release(int descriptor, const struct file_lock *lock);

/* The length of a write lock that anyone has on this byte, or 0. False if errno says why not. */
bool sc_lock_length_at(int descriptor, uint64_t start, uint64_t *length);

/* The maker of an anonymous pool marks its open file description, and others can see that for as
 * long as it stays open. */
void sc_lock_mark(int descriptor);
bool sc_lock_is_marked_by_another(int descriptor);

/* Where each use has its ranges. */
#define LEADER_LOCKS (UINT64_C(1) << 61)
#define PROCESS_SLOT_LOCKS (UINT64_C(1) << 62)

#endif
