/*
 * This process's one descriptor of a pool's file, however often it has the pool open, and the locks
 * that it holds there. One, because closing a second could drop those locks (locks.h).
 */
#ifndef SC_POOL_DESCRIPTOR_H
#define SC_POOL_DESCRIPTOR_H

#include <sys/stat.h>

#include "pool/locks.h"

struct open_file {
    uint64_t lease; /* pool_memory.h; 0 until this process takes a place */
    uint64_t device,
        inode;      /* these never change, and all else changes only inside sc_files_enter */
    int descriptor; /* the program may have closed it, and used the number again */
    bool writable;
    bool cannot_anchor;
    bool slot_lock_is_anchored;
    size_t users;            /* with none, it stays open only for the sake of its locks */
    struct file_lock *locks; /* `place` if it is held, and others from malloc */
    struct file_lock place;
    struct open_file *next;
};

/* A use of the file at `path` if it is open already and the caller may open it; otherwise NULL. */
struct open_file *sc_file_use_again(const char *path, bool follow_links, bool writable);

/* A use of this descriptor's file, or NULL with errno set. Takes the descriptor over. */
struct open_file *sc_file_use(int descriptor);

void sc_file_end_use(struct open_file *file);

/* The descriptor and the file's status. If the program has closed the descriptor, as a daemon does,
 * this opens `path` again. -1 and EBADF if that is NULL or now another file. */
int sc_file_descriptor(struct open_file *file, const char *path, struct stat *status);

/* Closes a descriptor that may be of an open file, and takes again any locks that this drops. */
void sc_file_close_other(int descriptor);

/* Closes the files that no one uses and that have been deleted. */
void sc_files_tidy(void);

/* Between these, the thread has the open files to itself. Signals wait meanwhile, and it must not
 * allocate, so that a handler on any thread may enter too. Other processes never wait for it. */
void sc_files_enter(void);
void sc_files_leave(void);

/* These are for use between those two. */
enum lock_result sc_file_lock(struct open_file *file, const char *path, struct lock_request request,
                              struct file_lock *lock);
void sc_file_unlock(struct open_file *file, struct file_lock *lock);

/* Takes again the locks that closing a descriptor drops. Any that another has taken are lost. */
void sc_file_renew_locks(struct open_file *file);

#endif
