#include "pool/locks.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/locks.h"
#include "scalable_counters/thread.h"

static struct flock range_of(short type, uint64_t start, uint64_t length)
{
    return (struct flock){
        .l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)start, .l_len = (off_t)length};
}

static bool set_lock(int descriptor, int command, short type, uint64_t start, uint64_t length)
{
    struct flock range = range_of(type, start, length);
    return fcntl(descriptor, command, &range) == 0;
}

/* Whether anyone else has a lock of either type on the range. True if the kernel cannot be asked.
 */
static bool is_locked(int descriptor, int command, uint64_t start, uint64_t length)
{
    struct flock range = range_of(F_WRLCK, start, length);
    return fcntl(descriptor, command, &range) != 0 || range.l_type != F_UNLCK;
}

static bool can_write(int descriptor)
{
    return (fcntl(descriptor, F_GETFL) & O_ACCMODE) == O_RDWR;
}

/* A read-only descriptor can take only read locks, which do not exclude each other. So it takes its
 * lock and then looks for another's. Two that arrive together may both give way. */
static enum lock_result take_first(int descriptor, bool anchored, struct lock_request request,
                                   struct file_lock *lock)
{
    int set = anchored ? F_OFD_SETLK : F_SETLK, get = anchored ? F_OFD_GETLK : F_GETLK;
    short type = can_write(descriptor) ? F_WRLCK : F_RDLCK;
    lock->length = request.length;
    for (uint32_t index = 0; index < request.count; index++) {
        lock->start = request.start + index * request.stride;
        if (!set_lock(descriptor, set, type, lock->start, lock->length)) {
            if (errno != EAGAIN && errno != EACCES)
                return LOCK_FAILED;
        } else if (type == F_WRLCK || !is_locked(descriptor, get, lock->start, lock->length)) {
            return LOCK_TAKEN;
        } else {
            set_lock(descriptor, set, F_UNLCK, lock->start, lock->length);
        }
    }
    return LOCK_REFUSED;
}

enum lock_result sc_lock_as_process(int descriptor, struct lock_request request,
                                    struct file_lock *lock)
{
    lock->anchor = NULL;
    return take_first(descriptor, false, request, lock);
}

enum lock_result sc_lock_renew(int descriptor, const struct file_lock *lock)
{
    struct lock_request request = {.start = lock->start, .length = lock->length, .count = 1};
    return lock->anchor != NULL ? LOCK_TAKEN
                                : sc_lock_as_process(descriptor, request, &(struct file_lock){0});
}

/* Anchored locks */

static int open_if_same(int descriptor, const char *path)
{
    int access = can_write(descriptor) ? O_RDWR : O_RDONLY;
    int opened = open(path, access | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    struct stat one, other;
    if (opened < 0 || (fstat(descriptor, &one) == 0 && fstat(opened, &other) == 0 &&
                       one.st_dev == other.st_dev && one.st_ino == other.st_ino))
        return opened;
    close(opened);
    return -1;
}

/* Returns a descriptor with an open file description of its own, which dup would not give. */
static int open_new_description(int descriptor, const char *path)
{
    char buffer[SC_OS_DESCRIPTOR_PATH_SIZE];
    const char *link = sc_os_descriptor_path(descriptor, buffer);
    int opened = link != NULL ? open_if_same(descriptor, link) : -1;
    return opened < 0 && path != NULL ? open_if_same(descriptor, path) : opened;
}

/* Takes a lock on this descriptor's description, and maps a page of it as the anchor. */
static enum lock_result take_with_anchor(int own, struct lock_request request,
                                         struct file_lock *lock)
{
    if ((lock->anchor = sc_os_map_anchor(own)) == NULL)
        return LOCK_FAILED;
    enum lock_result result = take_first(own, true, request, lock);
    if (result != LOCK_TAKEN)
        munmap(lock->anchor, 1);
    return result;
}

enum lock_result sc_lock_anchored(int descriptor, const char *path, struct lock_request request,
                                  struct file_lock *lock)
{
    int own = open_new_description(descriptor, path);
    if (own < 0)
        return LOCK_FAILED;
    enum lock_result result = take_with_anchor(own, request, lock);
    /* We must check that the anchor keeps the lock once the descriptor is closed. The lock itself
     * cannot show that, since another process may take the same range at once. So we take a second
     * one as a probe, at a random place, and look for that. */
    uint64_t probe = PROBE_LOCKS + sc_impl_entropy() % (PROBE_LOCKS / 2);
    bool has_probe = result == LOCK_TAKEN && set_lock(own, F_OFD_SETLK, F_RDLCK, probe, 1);
    close(own);
    if (result != LOCK_TAKEN || (has_probe && is_locked(descriptor, F_OFD_GETLK, probe, 1)))
        return result;
    munmap(lock->anchor, 1);
    return LOCK_FAILED;
}

bool sc_lock_on_private_file(uint64_t start, uint64_t length, struct file_lock *lock)
{
    int own = sc_os_create_lock_file();
    if (own < 0)
        return false;
    struct lock_request request = {.start = start, .length = length, .count = 1};
    enum lock_result result = take_with_anchor(own, request, lock);
    close(own);
    return result == LOCK_TAKEN;
}

void sc_lock_release(int descriptor, const struct file_lock *lock)
{
    if (lock->anchor != NULL)
        munmap(lock->anchor, 1);
    else
        set_lock(descriptor, F_SETLK, F_UNLCK, lock->start, lock->length);
}

/* Seeing other processes' locks */

bool sc_lock_length_at(int descriptor, uint64_t start, uint64_t *length)
{
    /* Unlike F_GETLK, F_OFD_GETLK sees the process's own locks too. Older releases of gVisor lack
     * it. There our own slot looks free, which only makes processes.c lock it again. */
    struct flock range = range_of(F_RDLCK, start, 1);
    if (fcntl(descriptor, F_OFD_GETLK, &range) != 0 &&
        (errno != EINVAL || fcntl(descriptor, F_GETLK, &range) != 0))
        return false;
    *length = range.l_type != F_UNLCK ? (uint64_t)range.l_len : 0;
    return true;
}

void sc_lock_mark(int descriptor)
{
    set_lock(descriptor, F_OFD_SETLK, F_RDLCK, MAKER_LOCK, 1);
}

bool sc_lock_is_marked_by_another(int descriptor)
{
    return is_locked(descriptor, F_OFD_GETLK, MAKER_LOCK, 1);
}
