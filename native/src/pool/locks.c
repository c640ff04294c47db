#include "pool/locks.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "scalable_counters/thread.h"

#define MARK_LOCK (UINT64_C(1) << 59)
#define PROOF_LOCKS (UINT64_C(1) << 60)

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

/* Whether a lock of another's stands in the way of any other. True if there is no telling. */
static bool is_locked(int descriptor, int command, uint64_t start, uint64_t length)
{
    struct flock range = range_of(F_WRLCK, start, length);
    return fcntl(descriptor, command, &range) != 0 || range.l_type != F_UNLCK;
}

static bool can_write(int descriptor)
{
    return (fcntl(descriptor, F_GETFL) & O_ACCMODE) == O_RDWR;
}

/* A read-only descriptor can have only locks that others may share, so it looks for them after
 * taking its own. Two that come at one moment may both give way. */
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

/* Anchors */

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

static int open_anew(int descriptor, const char *path)
{
    /* By hand, since a signal handler may not call snprintf. */
    static const char folder[] = "/proc/thread-self/fd/";
    char link[sizeof folder + 10] = {0}, *start = link + sizeof link - 1;
    for (int rest = descriptor; rest > 0; rest /= 10)
        *--start = (char)('0' + rest % 10);
    start = memcpy(start - (sizeof folder - 1), folder, sizeof folder - 1);
    int opened = open_if_same(descriptor, start);
    return opened < 0 && path != NULL ? open_if_same(descriptor, path) : opened;
}

enum lock_result sc_lock_anchored(int descriptor, const char *path, struct lock_request request,
                                  struct file_lock *lock)
{
    int own = open_anew(descriptor, path);
    if (own < 0)
        return LOCK_FAILED;
    lock->anchor = mmap(NULL, 1, PROT_NONE, MAP_SHARED, own, 0);
    enum lock_result result = lock->anchor != MAP_FAILED && !madvise(lock->anchor, 1, MADV_DONTFORK)
                                  ? take_first(own, true, request, lock)
                                  : LOCK_FAILED;
    /* A second lock, where no one else would have one, shows whether the anchor holds. */
    uint64_t proof = PROOF_LOCKS + sc_impl_entropy() % (PROOF_LOCKS / 2);
    if (result == LOCK_TAKEN && !set_lock(own, F_OFD_SETLK, F_RDLCK, proof, 1))
        result = LOCK_FAILED;
    close(own);
    if (result == LOCK_TAKEN && !is_locked(descriptor, F_OFD_GETLK, proof, 1))
        result = LOCK_FAILED;
    if (result != LOCK_TAKEN && lock->anchor != MAP_FAILED)
        munmap(lock->anchor, 1);
    return result;
}

void sc_lock_release(int descriptor, const struct file_lock *lock)
{
    if (lock->anchor != NULL)
        munmap(lock->anchor, 1);
    else
        set_lock(descriptor, F_SETLK, F_UNLCK, lock->start, lock->length);
}

/* Looking */

bool sc_lock_length_at(int descriptor, uint64_t start, uint64_t *length)
{
    /* Unlike F_GETLK, this sees the process's own locks too. */
    struct flock range = range_of(F_RDLCK, start, 1);
    if (fcntl(descriptor, F_OFD_GETLK, &range) != 0)
        return false;
    *length = range.l_type != F_UNLCK ? (uint64_t)range.l_len : 0;
    return true;
}

void sc_lock_mark(int descriptor)
{
    set_lock(descriptor, F_OFD_SETLK, F_RDLCK, MARK_LOCK, 1);
}

bool sc_lock_is_marked_by_another(int descriptor)
{
    return is_locked(descriptor, F_OFD_GETLK, MARK_LOCK, 1);
}
