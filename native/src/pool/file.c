#include "pool/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/siphash.h"
#include "base/words.h"
#include "os/files.h"
#include "pool/exclusive.h"
#include "pool/index_cache.h"
#include "pool/processes.h"

enum { SMALLEST_POOL = 4096 };
#define LARGEST_POOL (UINT64_C(1) << 37) /* 2^31 cache lines */

_Static_assert(sizeof SC_OS_NAMED_PREFIX + SC_MAX_POOL_NAME <= SC_POOL_PATH_SIZE,
               "every name fits");

sc_pool_options sc_pool_defaults(void)
{
    return (sc_pool_options){.create = true, .mode = 0600, .max_bytes = UINT64_C(256) << 20};
}

sc_status sc_impl_pool_path_of(const char *name, char *path)
{
    size_t size = strnlen(name, SC_MAX_POOL_NAME + 1);
    if (size == 0 || size > SC_MAX_POOL_NAME || strchr(name, '/') != NULL ||
        strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return SC_BAD_POOL_NAME;
    strcpy(stpcpy(path, SC_OS_NAMED_PREFIX), name);
    return SC_OK;
}

static sc_status closing(int descriptor, sc_status status)
{
    sc_file_close_other(descriptor);
    return status;
}

static bool is_a_pool_size(uint64_t max_bytes)
{
    return max_bytes >= SMALLEST_POOL && max_bytes <= LARGEST_POOL;
}

static uint64_t checksum_of(const struct pool_identity *identity)
{
    return sc_impl_siphash(0, 0, identity, offsetof(struct pool_identity, checksum));
}

/* Mapping */

static sc_status read_identity(int descriptor, struct pool_identity *identity)
{
    struct stat file;
    if (fstat(descriptor, &file) != 0)
        return SC_SYSTEM_ERROR;
    if (!S_ISREG(file.st_mode))
        return SC_POOL_FOREIGN;
    *identity = (struct pool_identity){0};
    ssize_t size = pread(descriptor, identity, sizeof *identity, 0);
    if (size < 0)
        return SC_SYSTEM_ERROR;
    if (memcmp(identity->magic, POOL_MAGIC, sizeof identity->magic) != 0)
        return SC_POOL_FOREIGN;
    if (identity->version > POOL_VERSION)
        return SC_POOL_NEWER;
    if ((size_t)size < sizeof *identity)
        return SC_POOL_CUT;
    bool valid = identity->version >= 1 && identity->checksum == checksum_of(identity) &&
                 is_a_pool_size(identity->max_bytes);
    return valid ? SC_OK : SC_POOL_DAMAGED;
}

static sc_status reserve_for_series(struct sc_pool_memory *pool_memory, uint64_t lines,
                                    uint32_t *first)
{
    return sc_pool_reserve(pool_of(pool_memory), lines, first);
}

static void *address_for_series(struct sc_pool_memory *pool_memory, uint64_t line, uint64_t bytes)
{
    return sc_pool_at(pool_of(pool_memory), line, bytes);
}

/* However this process came by an anonymous pool, it may be the last user, which deletes the file
 * on a system where there is one. */
static void look_for_anonymous_path(sc_pool *pool)
{
    char path[SC_OS_ANONYMOUS_PATH_SIZE];
    if (sc_impl_os_anonymous_path(pool->identity.id, path) &&
        sc_file_set_anonymous_path(pool->file, path) && pool->path == NULL)
        pool->path = strdup(path);
}

static sc_status map_into(sc_pool *pool)
{
    int descriptor = sc_impl_pool_descriptor(pool);
    TRY(read_identity(descriptor, &pool->identity));
    look_for_anonymous_path(pool);
    void *start = sc_file_map(pool->file, pool->path, pool->identity.max_bytes, !pool->readonly);
    if (start == MAP_FAILED)
        return SC_SYSTEM_ERROR;
    /* A core dump would otherwise allocate and write all of an anonymous pool's max_bytes. */
    sc_os_exclude_from_dumps(start, pool->identity.max_bytes);
    pool->header = start;
    pool->pool_memory = (struct sc_pool_memory){.start = start,
                                                .lease = &pool->file->lease,
                                                .reserve = reserve_for_series,
                                                .at = address_for_series,
                                                .join = sc_pool_join,
                                                .token_at = sc_pool_token_at};
    return sc_pool_memory_register(&pool->pool_memory, pool->identity.max_bytes)
               ? sc_pool_recheck(pool)
               : SC_SYSTEM_ERROR;
}

/* Takes over the caller's use of `file`, which is NULL if opening it failed. `path` is NULL for a
 * pool that has none. */
static sc_status map_file(struct open_file *file, const char *path, bool readonly, sc_pool **pool)
{
    if (file == NULL)
        return SC_SYSTEM_ERROR;
    sc_pool *made = malloc(sizeof *made);
    if (made == NULL) {
        sc_file_end_use(file);
        return SC_SYSTEM_ERROR;
    }
    *made =
        (sc_pool){.file = file, .path = path ? realpath(path, NULL) : NULL, .readonly = readonly};
    sc_status status = map_into(made);
    if (status == SC_OK)
        *pool = made;
    else
        sc_pool_close(made);
    return status;
}

sc_status sc_impl_pool_map_descriptor(int descriptor, bool readonly, sc_pool **pool)
{
    return map_file(sc_file_use(descriptor), NULL, readonly, pool);
}

sc_status sc_impl_pool_set_path(sc_pool *pool, const char *path)
{
    free(pool->path);
    return (pool->path = strdup(path)) != NULL ? SC_OK : SC_SYSTEM_ERROR;
}

void sc_pool_close(sc_pool *pool)
{
    if (pool == NULL)
        return;
    int saved_errno = errno;
    sc_index_caches_free(pool);
    sc_pool_memory_unregister(&pool->pool_memory);
    if (pool->header != NULL)
        munmap(pool->header, pool->identity.max_bytes);
    sc_file_end_use(pool->file);
    free(pool->path);
    free(pool);
    errno = saved_errno;
}

bool sc_impl_pool_file_has_name(int descriptor)
{
    struct stat file, anonymous;
    struct pool_identity identity;
    char path[SC_OS_ANONYMOUS_PATH_SIZE];
    if (!sc_os_has_name(descriptor) || fstat(descriptor, &file) != 0)
        return false;
    return read_identity(descriptor, &identity) != SC_OK ||
           !sc_impl_os_anonymous_path(identity.id, path) || lstat(path, &anonymous) != 0 ||
           anonymous.st_dev != file.st_dev || anonymous.st_ino != file.st_ino;
}

const char *sc_impl_pool_id(const sc_pool *pool)
{
    return (const char *)pool->identity.id;
}

/* Making */

static struct pool_identity new_identity(uint64_t max_bytes)
{
    struct pool_identity identity = {.version = POOL_VERSION,
                                     .max_bytes = max_bytes,
                                     .id = {sc_impl_entropy(), sc_impl_entropy()},
                                     .hash_key = {sc_impl_entropy(), sc_impl_entropy()}};
    memcpy(identity.magic, POOL_MAGIC, sizeof identity.magic);
    identity.checksum = checksum_of(&identity);
    return identity;
}

static sc_status write_header(int descriptor, struct pool_identity identity, unsigned mode)
{
    union {
        char bytes[SMALLEST_POOL];
        struct pool_header header;
    } start = {{0}};
    start.header.identity = identity;
    start.header.allocation_pointer = FIRST_RECORD_LINE;
    start.header.file_bytes = sizeof start;
    if (!sc_file_may_reach(sizeof start))
        return sc_pool_failure();
    for (size_t done = 0; done < sizeof start;) {
        ssize_t written = write(descriptor, start.bytes + done, sizeof start - done);
        if (written < 0 && errno != EINTR)
            return sc_pool_failure();
        done += written > 0 ? (size_t)written : 0;
    }
    return fchmod(descriptor, mode & 0777) == 0 ? SC_OK : sc_pool_failure();
}

/* Extends the file with a hole, which takes no space. Under a limit on file sizes it does nothing,
 * and the file grows as the pool does. */
static sc_status give_full_size(int descriptor, uint64_t max_bytes)
{
    return !sc_file_may_reach(max_bytes) || ftruncate(descriptor, (off_t)max_bytes) == 0
               ? SC_OK
               : sc_pool_failure();
}

static sc_status write_empty_pool(int descriptor, struct pool_identity identity, unsigned mode)
{
    TRY(write_header(descriptor, identity, mode));
    if (SC_OS_SPARSE_FILES)
        TRY(give_full_size(descriptor, identity.max_bytes));
    /* Synced, so that a power cut cannot leave the name on an empty file. */
    return sc_os_sync(descriptor) ? SC_OK : sc_pool_failure();
}

static sc_status write_anonymous_pool(int descriptor, struct pool_identity identity)
{
    /* The mode is fixed, since workers open the file again. */
    TRY(write_header(descriptor, identity, 0600));
    /* With its full size, the pool can grow without a descriptor (space.h). */
    TRY(give_full_size(descriptor, identity.max_bytes));
    sc_lock_mark(descriptor);
    return sc_os_forbid_shrinking(descriptor) ? SC_OK : SC_SYSTEM_ERROR;
}

sc_status sc_impl_pool_map_anonymous(const sc_pool_options *options, sc_pool **pool)
{
    if (!is_a_pool_size(options->max_bytes))
        return SC_BAD_MAX_BYTES;
    struct pool_identity identity = new_identity(options->max_bytes);
    int descriptor = sc_os_create_anonymous(identity.id, sc_file_is_open);
    if (descriptor < 0)
        return SC_SYSTEM_ERROR;
    sc_status status = write_anonymous_pool(descriptor, identity);
    status = status == SC_OK ? sc_impl_pool_map_descriptor(descriptor, false, pool)
                             : closing(descriptor, status);
    char path[SC_OS_ANONYMOUS_PATH_SIZE];
    if (status != SC_OK && sc_impl_os_anonymous_path(identity.id, path)) {
        int saved_errno = errno;
        unlink(path);
        errno = saved_errno;
    }
    return status;
}

sc_status sc_impl_pool_map_successor(int descriptor, uint64_t max_bytes, const sc_pool *original,
                                     sc_pool **pool)
{
    struct pool_identity identity = new_identity(max_bytes);
    if (original != NULL) {
        identity.version = original->identity.version;
        memcpy(identity.hash_key, original->identity.hash_key, sizeof identity.hash_key);
        identity.checksum = checksum_of(&identity);
    }
    sc_status status =
        is_a_pool_size(max_bytes) ? write_empty_pool(descriptor, identity, 0600) : SC_BAD_MAX_BYTES;
    TRY(status == SC_OK ? sc_impl_pool_map_descriptor(descriptor, false, pool)
                        : closing(descriptor, status));
    (*pool)->is_successor = true;
    return SC_OK;
}

/* Gives the draft its name, and fails if that is taken. A file system without hard links refuses
 * the first way with EPERM or ENOTSUP. */
static int give_name(const char *draft, const char *path)
{
    int result = linkat(AT_FDCWD, draft, AT_FDCWD, path, AT_SYMLINK_FOLLOW);
    if (result != 0 && (errno == EPERM || errno == ENOTSUP))
        return sc_os_rename_without_replacing(draft, path);
    return result;
}

/* Writes a draft and then names it in one step, so that no one sees half a header. If another
 * process takes the name first, that is success too, since the caller opens whichever pool is
 * there. */
static sc_status publish_draft(int descriptor, const char *draft, const char *path,
                               const sc_pool_options *options)
{
    if (descriptor < 0)
        return sc_pool_failure();
    sc_status status =
        write_empty_pool(descriptor, new_identity(options->max_bytes), options->mode);
    if (status == SC_OK && give_name(draft, path) != 0 && errno != EEXIST)
        status = sc_pool_failure();
    return closing(descriptor, status);
}

/* A pool keeps its max_bytes. If we made one that we then could not map, a second try with a
 * smaller max_bytes would find that pool, and fail too. */
static bool has_address_space(uint64_t bytes)
{
    void *space = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return space != MAP_FAILED && munmap(space, bytes) == 0;
}

static sc_status create_file(const char *path, const sc_pool_options *options)
{
    if (!has_address_space(options->max_bytes))
        return SC_SYSTEM_ERROR;
    char folder[PATH_MAX], draft[PATH_MAX + 48];
    const char *slash = strrchr(path, '/');
    snprintf(folder, sizeof folder, "%.*s.", slash != NULL ? (int)(slash - path + 1) : 0, path);

    /* A draft with no name leaves nothing behind if we are killed. */
    int descriptor = sc_os_create_unnamed(folder, draft, sizeof draft);
    if (publish_draft(descriptor, draft, path, options) == SC_OK)
        return SC_OK;

    /* Not every system or file system allows that, so fall back on a draft with a name. */
    snprintf(draft, sizeof draft, "%s/.scalable_counters-%016" PRIx64, folder, sc_impl_entropy());
    descriptor = open(draft, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
    sc_status status = publish_draft(descriptor, draft, path, options);
    int saved_errno = errno;
    if (descriptor >= 0)
        unlink(draft);
    errno = saved_errno;
    return status;
}

/* Opening and deleting */

static sc_status open_once(const char *path, bool follow_links, bool readonly, int *descriptor)
{
    /* O_NONBLOCK and O_NOCTTY, in case the path is a FIFO or a terminal. */
    *descriptor = open(path, (readonly ? O_RDONLY : O_RDWR) | (follow_links ? 0 : O_NOFOLLOW) |
                                 O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (*descriptor >= 0)
        return SC_OK;
    if (errno == ELOOP && !follow_links)
        return SC_POOL_SYMLINK;
    return errno == EISDIR || errno == ENXIO ? SC_POOL_FOREIGN : SC_SYSTEM_ERROR;
}

/* The opener's side of exclusive.h. Fails with EBUSY if the holder takes more than a minute. */
static sc_status open_file(const char *path, bool follow_links, bool readonly, int *descriptor)
{
    enum { PAUSE_NANOSECONDS = 5000000, MOST_PAUSES = 12000 };
    for (int pauses = 0; pauses < MOST_PAUSES; pauses++) {
        sc_status status = open_once(path, follow_links, readonly, descriptor);
        if (status == SC_OK && sc_exclusive_allows(*descriptor, path))
            return SC_OK;
        if (status == SC_OK)
            sc_file_close_other(*descriptor);
        else if (status != SC_SYSTEM_ERROR || errno != EWOULDBLOCK)
            return status;
        for (struct timespec left = {.tv_nsec = PAUSE_NANOSECONDS};
             nanosleep(&left, &left) != 0 && errno == EINTR;)
            continue;
    }
    errno = EBUSY;
    return SC_SYSTEM_ERROR;
}

/* Opens a file that starts as a pool does, though it may be damaged or of a newer format. */
static sc_status open_any_pool(const char *path, bool follow_links, bool readonly, int *descriptor)
{
    struct pool_identity identity;
    TRY(open_file(path, follow_links, readonly, descriptor));
    sc_status status = read_identity(*descriptor, &identity);
    return status == SC_POOL_FOREIGN || status == SC_SYSTEM_ERROR ? closing(*descriptor, status)
                                                                  : SC_OK;
}

sc_status sc_impl_pool_open_exclusively(const char *path, bool follow_links, int *descriptor)
{
    TRY(open_any_pool(path, follow_links, false, descriptor));
    return sc_exclusive_take(*descriptor) ? SC_OK : closing(*descriptor, SC_SYSTEM_ERROR);
}

sc_status sc_impl_pool_map_path(const char *path, bool follow_links, const sc_pool_options *options,
                                sc_pool **pool)
{
    if (!is_a_pool_size(options->max_bytes))
        return SC_BAD_MAX_BYTES;
    struct open_file *file = sc_file_use_again(path, follow_links, !options->readonly);
    if (file != NULL)
        return map_file(file, path, options->readonly, pool);
    /* Another process may delete what we made, so we try several times. We do not try for ever,
     * since the path may be a symbolic link to nothing. */
    for (int tries_left = 16;; tries_left--) {
        int descriptor;
        sc_status status = open_file(path, follow_links, options->readonly, &descriptor);
        if (status == SC_OK)
            return map_file(sc_file_use(descriptor), path, options->readonly, pool);
        bool missing = status == SC_SYSTEM_ERROR && errno == ENOENT;
        if (!missing || !options->create || options->readonly || tries_left == 0)
            return status;
        TRY(create_file(path, options));
    }
}

sc_status sc_pool_unlink_path(const char *path)
{
    int descriptor;
    TRY(open_any_pool(path, false, true, &descriptor));
    sc_status status = closing(descriptor, unlink(path) == 0 ? SC_OK : SC_SYSTEM_ERROR);
    sc_files_tidy();
    return status;
}

sc_status sc_pool_unlink(const char *name)
{
    char path[SC_POOL_PATH_SIZE];
    TRY(sc_impl_pool_path_of(name, path));
    return sc_pool_unlink_path(path);
}
