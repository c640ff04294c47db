/*
 * Pools: named counters, gauges and histograms in memory that processes share.
 *
 * A pool is a file that each process maps. Processes that ask it for the same name get the same
 * instrument, whether they are written in C or in Python:
 *
 *     sc_pool *pool;
 *     sc_counter *hits;
 *     if (sc_pool_open("shop", NULL, &pool) == SC_OK &&
 *         sc_pool_counter(pool, "hits", NULL, &hits) == SC_OK)
 *         sc_counter_inc(hits);
 *
 * No function waits for another process, so a process may be killed or stopped at any point without
 * blocking the others. Threads may share a pool and its families, until one closes or frees them.
 * These functions allocate memory, so do not call them from a signal handler. They also cost far
 * more than counting does, so look an instrument up once, and keep the pointer.
 *
 * A function that returns a status sets its result only if the status is SC_OK. Besides the errors
 * that each lists, any function that looks in an open pool can return these:
 *
 *     SC_POOL_CUT, SC_POOL_DAMAGED   the file has been truncated, or is corrupt
 *     SC_SYSTEM_ERROR                memory is short or a system call failed, as errno says
 *
 * One that has to create or change something can also return these:
 *
 *     SC_POOL_READONLY               the pool was opened read-only
 *     SC_POOL_FULL                   the pool has reached its max_bytes
 *     SC_POOL_NO_SPACE               the file system is full, or the file has reached RLIMIT_FSIZE
 *     SC_BAD_TEXT                    a text is not UTF-8, or is over its limit in base.h
 */
#ifndef SCALABLE_COUNTERS_POOL_H
#define SCALABLE_COUNTERS_POOL_H

#include <string.h>

#include "counter.h"
#include "gauge.h"
#include "histogram.h"
#include "key_counter.h"

/* A pool that this process has open. */
typedef struct sc_pool sc_pool;

/* A handle for a family: an instrument with labels, which has a series for each combination of
 * label values. */
typedef struct sc_family sc_family;

/* A text in UTF-8. It need not end with NUL, and may contain NUL. */
typedef struct sc_text {
    const char *bytes;
    size_t size;
} sc_text;

/* Returns the text of a C string, without copying it. */
static inline sc_text sc_text_of(const char *string)
{
    sc_text text = {string, strlen(string)};
    return text;
}

typedef struct sc_pool_options {
    bool create;        /* create the pool if it does not exist */
    bool readonly;      /* never create; writing to an instrument is a segmentation fault */
    unsigned mode;      /* the permissions of a new pool's file, whatever the umask */
    uint64_t max_bytes; /* the size that a new pool may grow to, from 4096 to 2^37 */
} sc_pool_options;

/* Returns the default options: create the pool if need be, open it for reading and writing, and
 * give a new one mode 0600 and a max_bytes of 256 MiB. */
SC_API sc_pool_options sc_pool_defaults(void);

/* Opens the pool that Python calls Pool(name), whose file is in /dev/shm (on macOS, /tmp), and
 * checks all of it for damage. NULL `options` mean sc_pool_defaults(). Close the pool with
 * sc_pool_close.
 *
 *     SC_BAD_POOL_NAME   the name is empty, too long, "." or "..", or contains a slash
 *     SC_BAD_MAX_BYTES   `max_bytes` is out of range
 *     SC_POOL_SYMLINK    the file is a symbolic link
 *     SC_POOL_FOREIGN    the file is not a pool
 *     SC_POOL_NEWER      a later release wrote the file, in a format that this one cannot read
 *     SC_SYSTEM_ERROR    with errno ENOENT: there is no such pool, and none may be created
 */
SC_API sc_status sc_pool_open(const char *name, const sc_pool_options *options, sc_pool **pool);

/* Like sc_pool_open, for the pool that Python calls Pool(path=path). It follows symbolic links, but
 * does not create a pool through a link whose target is missing. */
SC_API sc_status sc_pool_open_path(const char *path, const sc_pool_options *options,
                                   sc_pool **pool);

/* Unmaps the pool, after which its instruments, families and snapshots must not be used. The file
 * and its counts remain. Does nothing if `pool` is NULL. */
SC_API void sc_pool_close(sc_pool *pool);

/* Returns how many bytes of the pool are in use. Removing things does not lower it. */
SC_API uint64_t sc_pool_used_bytes(const sc_pool *pool);

/* Returns the size that the pool may grow to, which was fixed when it was created. */
SC_API uint64_t sc_pool_max_bytes(const sc_pool *pool);

/* These delete the file of the pool with this name, or at this path, even if the pool is damaged.
 * Processes that have it open go on using it, and the next to open the name creates a new pool.
 *
 *     SC_BAD_POOL_NAME   the name is not one that sc_pool_open accepts
 *     SC_POOL_FOREIGN    the file is not a pool, and was left alone
 *     SC_POOL_SYMLINK    the file is a symbolic link, and was left alone
 *     SC_SYSTEM_ERROR    with errno ENOENT: there is no such file
 */
SC_API sc_status sc_pool_unlink(const char *name);
SC_API sc_status sc_pool_unlink_path(const char *path);

/* Chooses what happens when a name is asked for through `pool` with a definition (kind, labels,
 * scheme or buckets) other than the one that it has. By default that fails with SC_POOL_MISMATCH.
 * With `redefine`, the name gains the new definition. Each definition keeps its own counts, and
 * pointers into an older one go on working. */
SC_API void sc_pool_set_redefine(sc_pool *pool, bool redefine);

/* Removes a name for every process, with all its definitions and series. Pointers into them stay
 * safe to use, but no snapshot shows their counts. If the same series is created again, it starts
 * from zero, and the old pointers count in it.
 *
 * Returns SC_POOL_NOT_FOUND if the pool has no such name. */
SC_API sc_status sc_pool_remove(sc_pool *pool, const char *name);

/* Sets the help that snapshots show for a name. An empty `help` changes nothing.
 *
 * Returns SC_POOL_NOT_FOUND if the pool has no such name. */
SC_API sc_status sc_pool_describe(sc_pool *pool, const char *name, const char *help);

/* Finds or creates a counter without labels. The pointer is valid until the pool is closed, and
 * must not be freed. A NULL `scheme` accepts the scheme that the counter has, and makes a new one
 * Adaptive.
 *
 *     SC_POOL_MISMATCH   the name has another definition: see sc_pool_set_redefine
 *     SC_BAD_SCHEME      the scheme is not one that an sc_scheme_* function made
 */
SC_API sc_status sc_pool_counter(sc_pool *pool, const char *name, const sc_scheme *scheme,
                                 sc_counter **counter);

/* Finds or creates a family of counters with these label names, in this order. Get its counters
 * with sc_family_labels, and free the handle with sc_family_free before closing the pool. `help`
 * may be NULL. `scheme` and the errors are as for sc_pool_counter.
 *
 * Also returns SC_BAD_LABEL_NAMES if a label name is repeated, or there are over SC_MAX_LABELS. */
SC_API sc_status sc_pool_family(sc_pool *pool, const char *name, const char *const *label_names,
                                size_t label_count, const sc_scheme *scheme, const char *help,
                                sc_family **family);

/* Frees the handle. The family and its series stay in the pool. Does nothing if `family` is NULL.
 */
SC_API void sc_family_free(sc_family *family);

/* The label value that stands for all those that a full family has refused. */
#define SC_OVERFLOW_VALUE "__overflow__"

/* Limits a family of any kind to `max_series` series, counted across all processes.
 *
 * Past the limit, asking for a new series gives an overflow series. In it, the value of the label
 * with the most distinct values is SC_OVERFLOW_VALUE. If there would be more than
 * `max_series / 4 + 9` of those, every value is. Series that exist go on as they were, and removing
 * one makes way for another. sc_gauge_set does nothing to an overflow series.
 *
 * The handle keeps this limit. It is also stored in the pool, if there is space, for every handle
 * that has none of its own, until it is set again or the family is removed. UINT64_MAX lifts it.
 *
 * Returns SC_BAD_MAX_SERIES if `max_series` is 0. */
SC_API sc_status sc_family_set_max_series(sc_family *family, uint64_t max_series);

/* Finds or creates the family's counter for these label values, which are in the order of the label
 * names. The pointer is valid until the pool is closed. If the family is at its limit, a new series
 * is an overflow series: see sc_family_set_max_series.
 *
 * While the family is removed, the call still succeeds, but returns a placeholder. That is a
 * counter that no snapshot shows, and it is valid only until `family` is freed.
 *
 *     SC_BAD_LABEL_NAMES   `value_count` is not the number of the family's labels
 *     SC_POOL_MISMATCH     it is not a family of counters
 */
SC_API sc_status sc_family_labels(sc_family *family, const sc_text *values, size_t value_count,
                                  sc_counter **counter);

/* Finds or creates a gauge without labels. The pointer is valid until the pool is closed, and must
 * not be freed. `combine` says how the processes' shares make one value (see gauge.h). With
 * `keep_dead`, the last share of a process that has died still counts.
 *
 *     SC_POOL_MISMATCH   the name has another definition, which includes those two arguments
 *     SC_BAD_COMBINE     `combine` is not an sc_combine, or does not go with `keep_dead`
 */
SC_API sc_status sc_pool_gauge(sc_pool *pool, const char *name, sc_combine combine, bool keep_dead,
                               sc_gauge **gauge);

/* Finds or creates a family of gauges. The labels, the help and the handle are as for
 * sc_pool_family, and the rest is as for sc_pool_gauge. */
SC_API sc_status sc_pool_gauge_family(sc_pool *pool, const char *name,
                                      const char *const *label_names, size_t label_count,
                                      sc_combine combine, bool keep_dead, const char *help,
                                      sc_family **family);

/* Like sc_family_labels, for a family of gauges. */
SC_API sc_status sc_family_gauge(sc_family *family, const sc_text *values, size_t value_count,
                                 sc_gauge **gauge);

/* Finds or creates a histogram without labels. The pointer is valid until the pool is closed, and
 * must not be freed. NULL `buckets`, or a NULL `scheme`, accept what the histogram has, and give a
 * new one the defaults of sc_histogram_new.
 *
 * Returns SC_POOL_MISMATCH if the name has another definition. Bad buckets or a bad scheme give the
 * status that sc_histogram_new would. */
SC_API sc_status sc_pool_histogram(sc_pool *pool, const char *name, const sc_buckets *buckets,
                                   const sc_scheme *scheme, sc_histogram **histogram);

/* Finds or creates a family of histograms. The labels, the help and the handle are as for
 * sc_pool_family, and the rest is as for sc_pool_histogram. */
SC_API sc_status sc_pool_histogram_family(sc_pool *pool, const char *name,
                                          const char *const *label_names, size_t label_count,
                                          const sc_buckets *buckets, const sc_scheme *scheme,
                                          const char *help, sc_family **family);

/* Like sc_family_labels, for a family of histograms. */
SC_API sc_status sc_family_histogram(sc_family *family, const sc_text *values, size_t value_count,
                                     sc_histogram **histogram);

/* Removes one series from a family of any kind, for every process. Pointers to it stay safe to use,
 * as after sc_pool_remove.
 *
 *     SC_BAD_LABEL_NAMES   `value_count` is not the number of the family's labels
 *     SC_POOL_NOT_FOUND    there is no such series, or the family has been removed
 */
SC_API sc_status sc_family_remove(sc_family *family, const sc_text *values, size_t value_count);

/* Removes every series of a family, one at a time, as sc_family_remove does. The family remains,
 * and can have series again. */
SC_API sc_status sc_family_clear(sc_family *family);

/* Finds or creates a key counter. A `capacity` or `key_bytes` of 0 takes what the name has, or the
 * default for a new one. Free `*counter` with sc_key_counter_free, which leaves its counts in the
 * pool. It must not be used once the pool is closed.
 *
 * Returns SC_POOL_MISMATCH if the name has other sizes, or is not a key counter. */
SC_API sc_status sc_pool_key_counter(sc_pool *pool, const char *name, size_t capacity,
                                     size_t key_bytes, sc_key_counter **counter);

#endif
