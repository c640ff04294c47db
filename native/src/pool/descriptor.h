/*
 * This process's descriptor of a pool's file, and the locks that it holds on that file.
 *
 * A process has one descriptor for each file, however many times it has opened the pool, because
 * closing a second one would drop its process locks (locks.h).
 *
 * The descriptor is never trusted. A daemon closes every descriptor, and the number then goes to
 * some other file, which we must not grow, lock or close. So each use first checks the device and
 * inode, and opens the file again if it has a path. Otherwise the pool carries on without a
 * descriptor, as space.h and processes.h describe.
 *
 * One mutex guards the list of open files. Opening a pool, closing it, and a process's first write
 * to each of a gauge's series take it; no other update does. It belongs to this process, so no
 * other process can wait for it.
 */
#ifndef SC_POOL_DESCRIPTOR_H
#define SC_POOL_DESCRIPTOR_H

#include <sys/stat.h>

#include "os/anonymous.h"
#include "pool/locks.h"

struct open_file {
    /* These never change. */
    uint64_t device, inode;
    bool is_in_lock_table; /* by that device and inode */

    /* These change only under the mutex. */
    uint64_t lease; /* the slot lease of processes.h, or 0 until this process takes a slot */
    int descriptor; /* the program may have closed it, and used the number again */
    bool writable;
    bool cannot_anchor;
    bool slot_lock_is_anchored;
    size_t users;            /* with none, the file stays open only for the sake of its locks */
    struct file_lock *locks; /* `slot_lock` if it is held, and leader locks from malloc */
    struct file_lock slot_lock;
    char anonymous_path[SC_OS_ANONYMOUS_PATH_SIZE]; /* to delete after its last use, or empty */
    struct open_file *next;
};

/* Adds a user to the file at `path`, if this process has it open already and the caller would be
 * allowed to open it. Otherwise returns NULL. */
struct open_file *sc_file_use_again(const char *path, bool follow_links, bool writable);

/* Adds a user to this descriptor's file, and takes the descriptor over. Returns NULL, with errno
 * set, on failure. */
struct open_file *sc_file_use(int descriptor);

void sc_file_end_use(struct open_file *file);

/* Whether this process has the file with this status open as a pool. */
bool sc_file_is_open(const struct stat *status);

/* If `path` leads to the file, records that it is the path of an anonymous pool (os/anonymous.h),
 * and returns true. */
bool sc_file_set_anonymous_path(struct open_file *file, const char *path);

/* Returns the descriptor, and gives the file's status. If the program has closed the descriptor,
 * this opens `path` again. Returns -1, with EBADF, if `path` is NULL or does not lead to the file.
 */
int sc_file_descriptor(struct open_file *file, const char *path, struct stat *status);

/* Maps the file from its start, as mmap would. `path` is the file's, or NULL. */
void *sc_file_map(struct open_file *file, const char *path, size_t bytes, bool writable);

/* Closes some other descriptor, and takes again any process locks that closing it drops. */
void sc_file_close_other(int descriptor);

/* Closes the files that have no users and no locks that anyone could still see. */
void sc_files_tidy(void);

/* These take and release the mutex. Signals are blocked while it is held, and the holder must not
 * allocate memory, so that a signal handler on any thread may take it too. */
void sc_files_enter(void);
void sc_files_leave(void);

/* Takes the mutex at a moment when no thread is forking, waiting up to a second for one. */
void sc_files_enter_between_forks(void);

/* The rest are called with the mutex held. */

/* Takes a lock, anchored if possible, and adds it to the file's list. */
enum lock_result sc_file_lock(struct open_file *file, const char *path, struct lock_request request,
                              struct file_lock *lock);

/* Takes a proxy lock (processes.h), and adds it to the file's list. */
bool sc_file_lock_by_proxy(struct open_file *file, uint64_t start, uint64_t length,
                           struct file_lock *lock);

void sc_file_unlock(struct open_file *file, struct file_lock *lock);

/* Takes the process locks again. Any that another process has taken meanwhile are lost. */
void sc_file_renew_locks(struct open_file *file);

#endif
