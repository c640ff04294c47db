#include "pool/descriptor.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "base/words.h"
#include "os/files.h"
#include "os/lock_table.h"
#include "os/locks.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static sigset_t signals_before;
static struct open_file *files;
static unsigned forks_under_way;

void sc_files_enter(void)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    pthread_mutex_lock(&mutex);
    signals_before = before;
}

void sc_files_leave(void)
{
    sigset_t before = signals_before;
    pthread_mutex_unlock(&mutex);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* The wait is bounded, since we may be a signal handler that has interrupted the fork itself. */
void sc_files_enter_between_forks(void)
{
    sc_files_enter();
    for (int waits = 0; forks_under_way > 0 && waits < 1000; waits++) {
        sc_files_leave();
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
        sc_files_enter();
    }
}

/* Descriptors */

static bool is_file(const struct open_file *file, const struct stat *status)
{
    return (uint64_t)status->st_dev == file->device && status->st_ino == file->inode;
}

static bool leads_to(int descriptor, const struct open_file *file, struct stat *status)
{
    return fstat(descriptor, status) == 0 && is_file(file, status);
}

static bool has_descriptor(const struct open_file *file)
{
    return leads_to(file->descriptor, file, &(struct stat){0});
}

static struct open_file *file_of(const struct stat *status)
{
    struct open_file *file = files;
    while (file != NULL && !is_file(file, status))
        file = file->next;
    return file;
}

/* If the program has closed its standard streams, open may return one of their numbers, and a stray
 * print would then overwrite the pool. */
static int past_standard_streams(int descriptor)
{
    if (descriptor < 0 || descriptor > STDERR_FILENO)
        return descriptor;
    int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1), saved_errno = errno;
    close(descriptor);
    errno = saved_errno;
    return moved;
}

/* Makes this the file's descriptor if the file has none, and otherwise closes it. If only the new
 * one can write, it is first moved to the old one's number, which other threads may be using. */
static void take_over(struct open_file *file, int descriptor)
{
    bool writable = (fcntl(descriptor, F_GETFL) & O_ACCMODE) == O_RDWR;
    sc_os_record_use(descriptor);
    if (descriptor == file->descriptor || !has_descriptor(file)) {
        file->writable = writable;
        STORE(&file->descriptor, descriptor);
    } else {
        if (writable && !file->writable)
            file->writable = sc_os_duplicate_onto(descriptor, file->descriptor);
        close(descriptor);
    }
    sc_file_renew_locks(file);
}

static void open_again(struct open_file *file, const char *path)
{
    struct stat status;
    if (has_descriptor(file) || stat(path, &status) != 0 || !is_file(file, &status))
        return;
    int flags = O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
    int descriptor =
        past_standard_streams(open(path, flags | (file->writable ? O_RDWR : O_RDONLY)));
    if (leads_to(descriptor, file, &status))
        take_over(file, descriptor);
    else if (descriptor >= 0)
        close(descriptor);
}

int sc_file_descriptor(struct open_file *file, const char *path, struct stat *status)
{
    int descriptor = LOAD(&file->descriptor);
    if (leads_to(descriptor, file, status))
        return descriptor;
    if (path != NULL) {
        sc_files_enter();
        open_again(file, path);
        descriptor = file->descriptor;
        sc_files_leave();
        if (leads_to(descriptor, file, status))
            return descriptor;
    }
    errno = EBADF;
    return -1;
}

void sc_file_close_other(int descriptor)
{
    int saved_errno = errno;
    struct stat status;
    sc_files_enter();
    struct open_file *file = fstat(descriptor, &status) == 0 ? file_of(&status) : NULL;
    close(descriptor);
    if (file != NULL && has_descriptor(file))
        sc_file_renew_locks(file);
    sc_files_leave();
    errno = saved_errno;
}

/* Locks */

static bool has_process_lock(const struct open_file *file)
{
    const struct file_lock *lock = file->locks;
    while (lock != NULL && (lock->anchor != NULL || lock->length == 0))
        lock = lock->next;
    return lock != NULL;
}

static void add_to_list(struct open_file *file, struct file_lock *lock)
{
    lock->next = file->locks;
    file->locks = lock;
}

enum lock_result sc_file_lock(struct open_file *file, const char *path, struct lock_request request,
                              struct file_lock *lock)
{
    enum lock_result result = LOCK_FAILED;
    if (!file->cannot_anchor && forks_under_way == 0 && !has_process_lock(file)) {
        result = sc_lock_anchored(file->descriptor, path, request, lock);
        file->cannot_anchor = result == LOCK_FAILED;
    }
    if (result == LOCK_FAILED)
        result = sc_lock_as_process(file->descriptor, request, lock);
    if (result == LOCK_TAKEN)
        add_to_list(file, lock);
    return result;
}

bool sc_file_lock_by_proxy(struct open_file *file, uint64_t start, uint64_t length,
                           struct file_lock *lock)
{
    bool taken = sc_lock_on_private_file(start, length, lock);
    if (taken)
        add_to_list(file, lock);
    return taken;
}

void sc_file_unlock(struct open_file *file, struct file_lock *lock)
{
    if (lock->length > 0 && (lock->anchor != NULL || has_descriptor(file)))
        sc_lock_release(file->descriptor, lock);
    struct file_lock **link = &file->locks;
    while (*link != lock)
        link = &(*link)->next;
    *link = lock->next;
    if (lock == &file->slot_lock)
        STORE(&file->lease, 0);
}

/* Records that a lock is no longer ours. A leader lock cannot be freed under the mutex, so it stays
 * in the list with a length of 0 until it is next asked for. */
static void lose_lock(struct open_file *file, struct file_lock *lock)
{
    lock->length = 0;
    if (lock == &file->slot_lock)
        sc_file_unlock(file, lock);
}

void sc_file_renew_locks(struct open_file *file)
{
    for (struct file_lock *lock = file->locks; lock != NULL; lock = lock->next)
        if (lock->length > 0 && sc_lock_renew(file->descriptor, lock) == LOCK_REFUSED)
            lose_lock(file, lock);
}

/* Mapping */

/* A mapping keeps its open file description, and so its locks, on Linux but not on macOS. So that
 * the POSIX back end behaves alike on both, it maps through a description that has no locks. It
 * cannot while we hold a process lock, which closing that description's descriptor would drop. */
void *sc_file_map(struct open_file *file, const char *path, size_t bytes, bool writable)
{
    int protection = PROT_READ | (writable ? PROT_WRITE : 0);
    if (!SC_OS_USE_IS_A_LOCK || path == NULL)
        return mmap(NULL, bytes, protection, MAP_SHARED, LOAD(&file->descriptor), 0);
    sc_files_enter();
    int flags = (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
    int other = has_process_lock(file) ? -1 : open(path, flags);
    int descriptor = leads_to(other, file, &(struct stat){0}) ? other : file->descriptor;
    void *start = mmap(NULL, bytes, protection, MAP_SHARED, descriptor, 0);
    int saved_errno = errno;
    if (other >= 0)
        close(other);
    sc_files_leave();
    errno = saved_errno;
    return start;
}

/* Users */

struct open_file *sc_file_use_again(const char *path, bool follow_links, bool writable)
{
    struct stat status;
    if ((follow_links ? stat(path, &status) : lstat(path, &status)) != 0 ||
        faccessat(AT_FDCWD, path, writable ? R_OK | W_OK : R_OK, AT_EACCESS) != 0)
        return NULL;
    sc_files_enter();
    struct open_file *file = file_of(&status);
    if (file != NULL && file->writable >= writable && has_descriptor(file))
        file->users++;
    else
        file = NULL;
    sc_files_leave();
    return file;
}

struct open_file *sc_file_use(int descriptor)
{
    if ((descriptor = past_standard_streams(descriptor)) < 0)
        return NULL;
    struct stat status;
    struct open_file *made = malloc(sizeof *made);
    if (made == NULL || fstat(descriptor, &status) != 0) {
        free(made);
        sc_file_close_other(descriptor);
        return NULL;
    }
    sc_files_enter();
    struct open_file *file = file_of(&status);
    if (file == NULL) {
        *made = (struct open_file){.device = (uint64_t)status.st_dev,
                                   .inode = status.st_ino,
                                   .is_in_lock_table = sc_lock_table_identifies(descriptor),
                                   .descriptor = -1,
                                   .next = files};
        /* A release, since a child that is forked now reads the list without the mutex. */
        __atomic_store_n(&files, made, __ATOMIC_RELEASE);
        file = made;
    }
    take_over(file, descriptor);
    file->users++;
    sc_files_leave();
    if (file != made)
        free(made);
    sc_files_tidy();
    return file;
}

bool sc_file_is_open(const struct stat *status)
{
    sc_files_enter();
    bool is_open = file_of(status) != NULL;
    sc_files_leave();
    return is_open;
}

bool sc_file_set_anonymous_path(struct open_file *file, const char *path)
{
    struct stat status;
    if (lstat(path, &status) != 0 || !is_file(file, &status))
        return false;
    sc_files_enter();
    strcpy(file->anonymous_path, path);
    sc_files_leave();
    return true;
}

/* A process's shares count until it dies, even after it has closed the pool. So a file with locks
 * stays open for as long as another process could still read the pool. */
static bool is_needed(const struct open_file *file)
{
    if (file->users > 0)
        return true;
    const struct file_lock *lock = file->locks;
    while (lock != NULL && lock->length == 0)
        lock = lock->next;
    if (lock == NULL)
        return false;
    struct stat status;
    if (!leads_to(file->descriptor, file, &status))
        return lock->anchor != NULL;
    bool has_name = sc_os_has_name(file->descriptor) && file->anonymous_path[0] == '\0';
    return has_name || sc_lock_is_marked_by_another(file->descriptor);
}

static void close_file(struct open_file *file)
{
    if (has_descriptor(file))
        close(file->descriptor);
    if (file->anonymous_path[0] != '\0')
        sc_os_delete_if_unused(file->anonymous_path);
}

static struct open_file *close_one_not_needed(void)
{
    struct open_file **link = &files;
    while (*link != NULL && is_needed(*link))
        link = &(*link)->next;
    struct open_file *file = *link;
    if (file == NULL)
        return NULL;
    *link = file->next;
    for (struct file_lock *lock = file->locks; lock != NULL; lock = lock->next)
        if (lock->length > 0 && lock->anchor != NULL)
            sc_lock_release(file->descriptor, lock);
    close_file(file);
    return file;
}

void sc_files_tidy(void)
{
    int saved_errno = errno;
    for (;;) {
        sc_files_enter();
        struct open_file *file = close_one_not_needed();
        sc_files_leave();
        if (file == NULL)
            break;
        for (struct file_lock *lock = file->locks, *next; lock != NULL; lock = next) {
            next = lock->next;
            if (lock != &file->slot_lock)
                free(lock);
        }
        free(file);
    }
    errno = saved_errno;
}

void sc_file_end_use(struct open_file *file)
{
    sc_files_enter();
    file->users--;
    sc_files_leave();
    sc_files_tidy();
}

/* Most programs exit with their pools open, and the file of an anonymous one must not stay behind.
 * Threads that are still counting have their mappings. */
__attribute__((destructor)) static void on_exit_of_process(void)
{
    if (!SC_OS_USE_IS_A_LOCK)
        return;
    sc_files_enter();
    for (struct open_file *file = files; file != NULL; file = file->next)
        if (file->anonymous_path[0] != '\0')
            close_file(file);
    sc_files_leave();
}

/* Forks */

/* Forks are counted so that no lock is anchored during one: the child would inherit the descriptor,
 * and keep the lock after our death. Holding the mutex across the fork could deadlock instead. The
 * fork goes on to wait for malloc's lock, and that lock's holder may be in a signal handler that is
 * waiting for our mutex. */
static void before_fork(void)
{
    sc_files_enter();
    forks_under_way++;
    sc_files_leave();
}

static void after_fork_in_parent(void)
{
    sc_files_enter();
    forks_under_way--;
    sc_files_leave();
}

static void after_fork_in_child(void)
{
    pthread_mutex_init(&mutex, NULL);
    forks_under_way = 0;
    for (struct open_file *file = files; file != NULL; file = file->next) {
        for (struct file_lock *lock = file->locks; lock != NULL; lock = lock->next)
            lose_lock(file, lock);
        STORE(&file->lease, 0);
        if (file->users == 0) { /* it was open only for the parent's locks */
            if (has_descriptor(file))
                close(file->descriptor);
            file->descriptor = -1;
        }
    }
}

__attribute__((constructor)) static void on_load(void)
{
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}
