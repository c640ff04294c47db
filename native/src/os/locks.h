/* What pool/locks.h and pool/exclusive.h need beyond byte-range locks. */
#ifndef SC_OS_LOCKS_H
#define SC_OS_LOCKS_H

#include "os/system.h"

/* Anchoring a lock. Only Linux can, and these are safe in a signal handler. */

/* Gives a path that leads to the descriptor's file even if the file has no name, in a buffer of
 * SC_OS_DESCRIPTOR_PATH_SIZE bytes. Returns NULL if there is none. */
enum { SC_OS_DESCRIPTOR_PATH_SIZE = 32 };
const char *sc_os_descriptor_path(int descriptor, char *buffer);

/* Returns a one-byte mapping that keeps the descriptor's open file description open, and that a
 * forked child does not inherit. */
void *sc_os_map_anchor(int descriptor);

/* Creates an empty file that no other process can open, for a lock that lock_table.h will list. */
int sc_os_create_lock_file(void);

/*
 * Knowing whether anyone else has a file open.
 *
 * Linux knows, and grants a write lease only if no one has. On POSIX each user must say so, by a
 * read lock on its open file description. Descriptors that are inherited or duplicated share that
 * lock. A mapping does not, so a process that has closed its descriptor goes unnoticed.
 */

#ifdef SC_OS_POSIX
#define SC_OS_USE_IS_A_LOCK true
#else
#define SC_OS_USE_IS_A_LOCK false
#endif

/* Records that this open file description is in use, for as long as it stays open. */
void sc_os_record_use(int descriptor);

/* Starts to watch for other users. Fails with EAGAIN if there is one already. */
bool sc_os_request_sole_use(int descriptor);

/* After that request, returns whether there is still no other user. It does not set errno. */
bool sc_os_has_sole_use(int descriptor);

#endif
