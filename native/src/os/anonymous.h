/*
 * The files of anonymous pools, which last only while some process uses them.
 *
 * On Linux such a file is a memfd. It has no path, and the kernel frees it after its last user.
 *
 * POSIX gives a process no way to open another's descriptor. So there the file has a path in /tmp,
 * which is worked out from the pool's random ID, and we delete it ourselves. Each user records its
 * use (locks.h), and after closing the file it deletes the file if no use is left. If the last user
 * is killed, the file stays until another process of that user creates its first anonymous pool.
 */
#ifndef SC_OS_ANONYMOUS_H
#define SC_OS_ANONYMOUS_H

#include <sys/stat.h>

#include "os/system.h"

#define SC_OS_ANONYMOUS_PATH_SIZE 80

/* Creates the empty file of the pool with this 16-byte ID. `is_open` says whether this process has
 * a file open. Such files are left alone, since closing one would drop our process locks. */
int sc_os_create_anonymous(const void *id, bool (*is_open)(const struct stat *));

/* Keeps anyone from making the file shorter, if the system can. */
bool sc_os_forbid_shrinking(int descriptor);

/* Whether the file has a name in some folder. The link count alone cannot tell, because gVisor
 * gives a memfd a count of 1. */
bool sc_os_has_name(int descriptor);

/* Gives the path that an anonymous pool with this ID has, in a buffer of SC_OS_ANONYMOUS_PATH_SIZE
 * bytes. Returns false if such pools have no path. */
SC_API bool sc_impl_os_anonymous_path(const void *id, char *path);

/* Deletes the file at such a path, unless some process uses it. */
void sc_os_delete_if_unused(const char *path);

#endif
