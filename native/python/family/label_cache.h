/*
 * What `labels` has returned in this process, by the keys of its values.
 *
 * Any process may remove a series, so each item knows the life that its series had, and is stale
 * once that has changed. Stale items are swept at a rate that keeps their cost constant.
 *
 * Without the GIL each thread has a table of its own, and so handles of its own: one shared object
 * would have its reference count written by all.
 */
#ifndef SC_LABEL_CACHE_H
#define SC_LABEL_CACHE_H

#include "label_key.h"

#ifdef Py_GIL_DISABLED
enum { LABEL_TABLES = 64 };
#else
enum { LABEL_TABLES = 1 };
#endif

/* Zeroed at first. */
struct label_cache {
    struct label_table *tables[LABEL_TABLES];
    Py_ssize_t arity;
};

/* Returns 0, or -1 with an exception set. */
int prepare_label_caches(void);

/* A new reference, or NULL. No exception is set. */
PyObject *label_cache_find(struct label_cache *cache, const struct label_key *keys);

/* Keeps the object for as long as `*life` stays `record_state_then`, memory permitting. `texts` is
 * a tuple with the text of each key. */
void label_cache_keep(struct label_cache *cache, const struct label_key *keys, PyObject *texts,
                      PyObject *object, const uint64_t *record_state, uint64_t record_state_then);

/* Brings the next sweep nearer, as if so many series had been removed. */
void label_cache_note_removals(struct label_cache *cache, size_t count);

/* For the garbage collector. No other thread may be using the cache. */
int label_cache_traverse(struct label_cache *cache, visitproc visit, void *arg);
void label_cache_clear(struct label_cache *cache);

#endif
