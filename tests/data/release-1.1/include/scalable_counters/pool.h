/*
 * Pools: named counters, gauges and histograms in memory that processes share.
 *
 * Nothing here takes a lock, so a process may be killed at any point and block no other.
 * Functions that return a status leave their results alone unless it is SC_OK.
 */
#ifndef SCALABLE_COUNTERS_POOL_H
#define SCALABLE_COUNTERS_POOL_H

#include <string.h>

#include "counter.h"
#include "gauge.h"
#include "histogram.h"

typedef struct sc_pool sc_pool;
typedef struct sc_family sc_family;

/* UTF-8, which may hold NUL. */
typedef struct sc_text {
    const char *bytes;
    size_t size;
} sc_text;

static inline sc_text sc_text_of(const char *string)
{
    sc_text text = {string, strlen(string)};
    return text;
}

typedef struct sc_pool_options {
    bool create;        /* make the pool if there is none */
    bool readonly;      /* never creates; writing to its series is a segmentation fault */
    unsigned mode;      /* permissions of a new pool, whatever the umask */
    uint64_t max_bytes; /* the most that a new pool may grow to */
} sc_pool_options;

/* Create, read and write, mode 0600, 256 MiB. NULL options below mean these. */
SC_API sc_pool_options sc_pool_defaults(void);

/* Opens the pool that Python calls Pool(name), or Pool(path=path), and checks all of it. */
SC_API sc_status sc_pool_open(const char *name, const sc_pool_options *options, sc_pool **pool);
SC_API sc_status sc_pool_open_path(const char *path, const sc_pool_options *options,
                                   sc_pool **pool);

/* Unmaps the pool: its counters and families must not be used again. NULL is harmless. */
SC_API void sc_pool_close(sc_pool *pool);

/* How much of the pool has been handed out, and the most that can be. */
SC_API uint64_t sc_pool_used_bytes(const sc_pool *pool);
SC_API uint64_t sc_pool_max_bytes(const sc_pool *pool);

/* Deletes a pool's name or file, even if the pool is damaged, and refuses any other file.
 * Processes that have the pool open go on using it. */
SC_API sc_status sc_pool_unlink(const char *name);
SC_API sc_status sc_pool_unlink_path(const char *path);

/* Whether asking for a name with another definition is no error. It is false at first. Each
 * definition keeps its own counts, and pointers into an older one go on working. */
SC_API void sc_pool_set_redefine(sc_pool *pool, bool redefine);

/* Drops every definition of a name. Pointers into them stay harmless. SC_POOL_NOT_FOUND: there was
 * none. */
SC_API sc_status sc_pool_remove(sc_pool *pool, const char *name);

/* Gives a name the help that snapshots show, unless that is empty. */
SC_API sc_status sc_pool_describe(sc_pool *pool, const char *name, const char *help);

/* Finds or creates a counter. A NULL scheme takes the one that it has, or Adaptive for a new one.
 * SC_POOL_MISMATCH: the name has another scheme, or is not a counter. */
SC_API sc_status sc_pool_counter(sc_pool *pool, const char *name, const sc_scheme *scheme,
                                 sc_counter **counter);

/* The same for a family of counters, told apart by their labels. Free it before its pool. */
SC_API sc_status sc_pool_family(sc_pool *pool, const char *name, const char *const *label_names,
                                size_t label_count, const sc_scheme *scheme, const char *help,
                                sc_family **family);
SC_API void sc_family_free(sc_family *family);

/* Finds or creates one series, given a value for each label. The counter lasts as long as the
 * pool is open; if the family has been removed, it belongs to `family` and is seen by no one. */
SC_API sc_status sc_family_labels(sc_family *family, const sc_text *values, size_t value_count,
                                  sc_counter **counter);

/* The same three for gauges. With `keep_dead`, a dead process's last share still counts. */
SC_API sc_status sc_pool_gauge(sc_pool *pool, const char *name, sc_combine combine, bool keep_dead,
                               sc_gauge **gauge);
SC_API sc_status sc_pool_gauge_family(sc_pool *pool, const char *name,
                                      const char *const *label_names, size_t label_count,
                                      sc_combine combine, bool keep_dead, const char *help,
                                      sc_family **family);
SC_API sc_status sc_family_gauge(sc_family *family, const sc_text *values, size_t value_count,
                                 sc_gauge **gauge);

/* And for histograms. NULL buckets or a NULL scheme take what the name has, or the default. */
SC_API sc_status sc_pool_histogram(sc_pool *pool, const char *name, const sc_buckets *buckets,
                                   const sc_scheme *scheme, sc_histogram **histogram);
SC_API sc_status sc_pool_histogram_family(sc_pool *pool, const char *name,
                                          const char *const *label_names, size_t label_count,
                                          const sc_buckets *buckets, const sc_scheme *scheme,
                                          const char *help, sc_family **family);
SC_API sc_status sc_family_histogram(sc_family *family, const sc_text *values, size_t value_count,
                                     sc_histogram **histogram);

/* Drops one series. Pointers to it stay harmless. SC_POOL_NOT_FOUND: there was none. */
SC_API sc_status sc_family_remove(sc_family *family, const sc_text *values, size_t value_count);

/* Drops every series, of any kind. The family goes on working. */
SC_API sc_status sc_family_clear(sc_family *family);

#endif
