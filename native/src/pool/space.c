#include "pool/space.h"

#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/words.h"
#include "os/files.h"

enum { PAGE = 4096, LARGEST_GROWTH = 1 << 20, LARGEST_RESERVE = 16 << 20 };

static uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

sc_status sc_pool_failure(void)
{
    bool no_space = errno == ENOSPC || errno == EDQUOT || errno == EFBIG || errno == ENOMEM;
    return no_space ? SC_POOL_NO_SPACE : SC_SYSTEM_ERROR;
}

bool sc_file_may_reach(uint64_t size)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || size <= limit.rlim_cur)
        return true;
    errno = EFBIG;
    return false;
}

int sc_impl_pool_descriptor(const sc_pool *pool)
{
    return sc_file_descriptor(pool->file, pool->path, &(struct stat){0});
}

uint64_t sc_pool_used_bytes(const sc_pool *pool)
{
    return smaller((uint64_t)sc_pool_used_lines(pool) * CACHE_LINE, pool->identity.max_bytes);
}

uint64_t sc_pool_max_bytes(const sc_pool *pool)
{
    return pool->identity.max_bytes;
}

/* Returns how many bytes of the mapping lie within the file, and records that for the fast paths.
 */
static uint64_t measure(sc_pool *pool)
{
    struct stat file;
    uint64_t *safe_bytes = &pool->pool_memory.safe_bytes, most = pool->identity.max_bytes;
    if (sc_file_descriptor(pool->file, pool->path, &file) >= 0) {
        uint64_t size = smaller((uint64_t)file.st_size, most);
        STORE(safe_bytes, size);
        return size;
    }
    /* With no descriptor we take the header's word, unless the header itself was last seen cut. */
    if (LOAD(safe_bytes) >= sizeof *pool->header)
        raise_to(safe_bytes, smaller(ACQUIRE(&pool->header->file_bytes), most));
    return LOAD(safe_bytes);
}

uint32_t sc_pool_used_lines(const sc_pool *pool)
{
    return (uint32_t)ACQUIRE(&pool->header->allocation_pointer);
}

sc_status sc_pool_recheck(sc_pool *pool)
{
    uint64_t size = measure(pool);
    if (size < sizeof *pool->header)
        return SC_POOL_CUT;
    /* A writer raises the size, then file_bytes, then the allocation pointer. We read them in the
     * opposite order, so that growth never looks like damage. */
    uint64_t allocation_pointer = sc_pool_used_lines(pool),
             promised = ACQUIRE(&pool->header->file_bytes);
    if (memcmp(&pool->header->identity, &pool->identity, sizeof pool->identity) != 0 ||
        allocation_pointer < FIRST_RECORD_LINE || allocation_pointer * CACHE_LINE > promised ||
        promised > pool->identity.max_bytes)
        return SC_POOL_DAMAGED;
    return size < promised && measure(pool) < promised ? SC_POOL_CUT : SC_OK;
}

void *sc_pool_at(sc_pool *pool, uint64_t line, uint64_t bytes)
{
    uint64_t end = saturating_sum(line * CACHE_LINE, bytes);
    if (line < FIRST_RECORD_LINE || line > UINT32_MAX || lines_for(end) > sc_pool_used_lines(pool))
        return NULL;
    if (end > LOAD(&pool->pool_memory.safe_bytes) && end > measure(pool))
        return NULL;
    return (char *)pool->header + line * CACHE_LINE;
}

/* Growing */

/* Returns the size up to which the pool needs no more space from its file system. */
static uint64_t bytes_held(sc_pool *pool)
{
    return SC_OS_SPARSE_FILES ? ACQUIRE(&pool->header->file_bytes) : measure(pool);
}

/* Returns the size to which the file system lets the file grow, after the reserve for others. */
static uint64_t file_system_limit(const sc_pool *pool)
{
    uint64_t total;
    struct stat file;
    int descriptor = sc_file_descriptor(pool->file, pool->path, &file);
    /* The file is measured after the free space, so that another process's growth never lowers the
     * result. */
    if (descriptor < 0 || !sc_os_free_bytes(descriptor, &total) || fstat(descriptor, &file) != 0)
        return UINT64_MAX;
    total += SC_OS_SPARSE_FILES ? (uint64_t)file.st_blocks * 512 : (uint64_t)file.st_size;
    return (total - smaller(total / 9, LARGEST_RESERVE)) / PAGE * PAGE;
}

uint64_t sc_impl_pool_capacity(sc_pool *pool)
{
    uint64_t most = file_system_limit(pool), size = bytes_held(pool);
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0)
        most = smaller(most, limit.rlim_cur);
    return smaller(most > size ? most : size, pool->identity.max_bytes);
}

static bool cannot_allocate(void)
{
    return errno == EOPNOTSUPP || errno == ENOSYS;
}

/* For where blocks cannot be allocated. glibc's posix_fallocate would write zeros in place, over
 * whatever another process had just put there; an append cannot. */
static int append_zeros(sc_pool *pool, int descriptor, uint64_t to)
{
    static const char zeros[PAGE];
    for (;;) {
        uint64_t size = measure(pool);
        if (size >= to)
            return 0;
        if (!sc_os_append(descriptor, zeros, smaller(PAGE, to - size)) && errno != EINTR)
            return -1;
    }
}

static sc_status grow_by_descriptor(sc_pool *pool, int descriptor, uint64_t from, uint64_t to)
{
    bool grew =
        sc_file_may_reach(to) && (sc_os_allocate(descriptor, from, to) ||
                                  (cannot_allocate() && append_zeros(pool, descriptor, to) == 0));
    return grew ? SC_OK : sc_pool_failure();
}

static sc_status grow_by_mapping(sc_pool *pool, uint64_t from, uint64_t to)
{
    if (to > measure(pool)) {
        errno = EBADF;
        return SC_SYSTEM_ERROR;
    }
    from -= from % (uint64_t)getpagesize();
    return sc_os_populate((char *)pool->header + from, to - from) ? SC_OK : SC_POOL_NO_SPACE;
}

static sc_status grow(sc_pool *pool, uint64_t from, uint64_t to)
{
    to = smaller((to + PAGE - 1) / PAGE * PAGE, pool->identity.max_bytes);
    if (!pool->is_successor && to > file_system_limit(pool) && to > bytes_held(pool)) {
        errno = ENOSPC;
        return SC_POOL_NO_SPACE;
    }
    int descriptor = sc_impl_pool_descriptor(pool);
    TRY(descriptor >= 0 ? grow_by_descriptor(pool, descriptor, from, to)
                        : grow_by_mapping(pool, from, to));
    raise_to(&pool->header->file_bytes, to);
    return SC_OK;
}

sc_status sc_pool_fill_holes(sc_pool *pool)
{
    struct stat file;
    int descriptor = sc_file_descriptor(pool->file, pool->path, &file);
    if (descriptor < 0)
        return SC_SYSTEM_ERROR;
    uint64_t size = smaller(ACQUIRE(&pool->header->file_bytes), measure(pool));
    bool filled = (uint64_t)file.st_blocks * 512 >= size || sc_os_allocate(descriptor, 0, size);
    return filled || cannot_allocate() ? SC_OK : sc_pool_failure();
}

static sc_status make_space_to(sc_pool *pool, uint64_t end_line)
{
    if (end_line > pool->identity.max_bytes / CACHE_LINE)
        return SC_POOL_FULL;
    uint64_t end = end_line * CACHE_LINE, have = ACQUIRE(&pool->header->file_bytes);
    if (end <= have)
        return SC_OK;
    /* Grow by more than is needed, to save system calls, unless the file system has no space for
     * it. */
    uint64_t ahead = have + smaller(have / 8, LARGEST_GROWTH);
    return ahead > end && grow(pool, have, ahead) == SC_OK ? SC_OK : grow(pool, have, end);
}

sc_status sc_pool_make_space(sc_pool *pool, uint64_t lines)
{
    return make_space_to(pool, saturating_sum(sc_pool_used_lines(pool), lines));
}

/* Allocating */

/* Step 1: if the last allocation was of an array's cells, records their end in that array. */
static sc_status record_array_cells(sc_pool *pool, uint64_t allocation_pointer)
{
    if (allocation_pointer >> 32 == 0)
        return SC_OK;
    struct record_header *owner = sc_pool_at(pool, allocation_pointer >> 32, sizeof *owner);
    if (owner == NULL)
        return SC_POOL_DAMAGED;
    uint32_t none = 0;
    PUBLISH(&owner->cells_end, &none, (uint32_t)allocation_pointer);
    return SC_OK;
}

/* This read is a harmless race. If another process has just allocated the word and is filling it,
 * our compare-and-swap will fail, and what we read is discarded. */
__attribute__((no_sanitize("thread"))) static bool is_zero(const volatile uint64_t *word)
{
    return *word == 0;
}

/* After a power cut, the file may hold stale data past its allocation pointer. Other processes may
 * use an array's cells as soon as they are allocated, so there is no moment at which to zero them.
 * The allocation skips the stale cache lines instead, and this counts them. */
static sc_status count_stale_lines(sc_pool *pool, uint64_t first, uint64_t lines,
                                   uint64_t *stale_lines)
{
    enum { WORDS_PER_LINE = CACHE_LINE / sizeof(uint64_t) };
    if ((first + lines) * CACHE_LINE > measure(pool))
        return SC_POOL_CUT;
    uint64_t count = lines * WORDS_PER_LINE;
    while (count > 0 &&
           is_zero((const uint64_t *)pool->header + first * WORDS_PER_LINE + count - 1))
        count--;
    *stale_lines = lines_for(count * sizeof(uint64_t));
    return SC_OK;
}

/* `owner` is the record of the array that the cache lines are for, or 0. */
static sc_status allocate(sc_pool *pool, uint64_t lines, uint32_t owner, uint32_t *first)
{
    const struct record_header *array = sc_pool_at(pool, owner, sizeof *array);
    for (;;) {
        uint64_t seen = ACQUIRE(&pool->header->allocation_pointer);
        TRY(record_array_cells(pool, seen));
        if (array != NULL && ACQUIRE(&array->cells_end) != 0)
            return SC_OK;
        *first = (uint32_t)seen;
        TRY(make_space_to(pool, saturating_sum(*first, lines)));
        uint64_t stale_lines = 0;
        if (owner != 0)
            TRY(count_stale_lines(pool, *first, lines, &stale_lines));
        uint64_t wanted =
            stale_lines > 0 ? *first + stale_lines : (uint64_t)owner << 32 | (*first + lines);
        if (PUBLISH(&pool->header->allocation_pointer, &seen, wanted) && stale_lines == 0)
            return record_array_cells(pool, wanted);
    }
}

sc_status sc_pool_reserve(sc_pool *pool, uint64_t lines, uint32_t *first)
{
    TRY(allocate(pool, lines, 0, first));
    void *space = sc_pool_at(pool, *first, lines * CACHE_LINE);
    if (space == NULL)
        return SC_POOL_DAMAGED;
    memset(space, 0, lines * CACHE_LINE); /* in case of stale data */
    return SC_OK;
}

sc_status sc_pool_reserve_cells(sc_pool *pool, uint64_t lines, uint32_t owner)
{
    uint32_t first;
    return allocate(pool, lines, owner, &first);
}
