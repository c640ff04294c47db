/* Making, growing and mapping the files of pools. */
#ifndef SC_OS_FILES_H
#define SC_OS_FILES_H

#include "os/system.h"

#ifndef SC_OS_POSIX
/* A named pool's path is this, followed by its name. */
#define SC_OS_NAMED_PREFIX "/dev/shm/scalable_counters."
/* Whether a file should have its full size, as a hole, before it is first mapped. */
#define SC_OS_SPARSE_FILES false
#else
/* macOS has no /dev/shm, and the objects of its shm_open cannot be locked or listed. The folder is
 * not $TMPDIR, because a name must mean the same pool to every process. */
#define SC_OS_NAMED_PREFIX "/tmp/scalable_counters."
/* POSIX does not say whether a mapping sees its file grow. */
#define SC_OS_SPARSE_FILES true
#endif

/* Making */

/* Creates a file with no name in this folder, and gives a path from which it can be linked. */
int sc_os_create_unnamed(const char *folder, char *path, size_t path_size);

/* Renames a file, and fails with EEXIST if the new name is taken. */
int sc_os_rename_without_replacing(const char *from, const char *to);

/* Waits until the file's contents have been written out. */
bool sc_os_sync(int descriptor);

/* Like dup2, but `number` is closed by exec. */
bool sc_os_duplicate_onto(int descriptor, int number);

/* Growing */

/* Gives the size of the file system's free space, as far as this process may use it. Returns false
 * if the file system has no limit, or cannot be asked. */
bool sc_os_free_bytes(int descriptor, uint64_t *bytes);

/* Gives blocks to a range of the file, which grows if need be, and changes no data. Fails with
 * ENOSYS or EOPNOTSUPP where that cannot be done. */
bool sc_os_allocate(int descriptor, uint64_t from, uint64_t to);

/* Gives blocks to a range of a mapping, changes no data, and fails where a write would raise
 * SIGBUS. On a system that cannot do so it succeeds, and each page gets its blocks when it is first
 * written. `start` is aligned to a page. */
bool sc_os_populate(void *start, size_t bytes);

/* Writes at the end of the file, wherever other processes have moved that to. It may write fewer
 * bytes than it is given. */
bool sc_os_append(int descriptor, const void *bytes, size_t size);

/* Mapping */

/* Asks that a mapping be left out of core dumps. */
void sc_os_exclude_from_dumps(void *start, size_t bytes);

#endif
