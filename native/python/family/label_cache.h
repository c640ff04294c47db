/*
 * The label cache: the objects that one family's `labels` has returned in this process.
 *
 * Purpose. Finding a series in the pool means converting each value to text, encoding it, hashing
 * it and making a Python object. That costs many times what the event does, so `labels` does it
 * once for each series, and afterwards finds the object here.
 *
 * Layout. A table is an array of pointers to items, with open addressing and linear probing. It is
 * kept at most half full. An item holds:
 *
 *   keys          one for each label; label_key.h says how a value becomes a key
 *   object        the Counter, Gauge or Histogram to return
 *   record_state  a pointer to the word in the pool that changes when the series is removed
 *   cached_state  what that word held when the item was made
 *
 * Removal. Any process may remove a series, and it cannot tell the others. So each hit compares
 * `*record_state` with `cached_state`. If they differ the item is stale, and the look-up is a miss.
 *
 * Sweeps. A stale item that is never asked for again would stay for ever. So each table has a
 * budget, which hits lower a little and inserts and removals lower by more. When it runs out, a
 * sweep drops the stale items and sets a new budget in proportion to the rest. The cost for each
 * call is thus constant, and memory follows the series that exist.
 *
 * Threads. With the GIL there is one table. Without it each thread has its own table, and so its
 * own objects, since all threads would contend for the reference count of a shared one. A table
 * then has a lock, for when threads outnumber tables or one thread sweeps another's. No thread
 * blocks on it: one that finds a table locked, after a brief spin if it is a shared one, treats the
 * look-up as a miss. So a table that a fork leaves locked is slow and never wrong.
 *
 * Overflow. If every thread cached every series, memory would grow as threads times series. So once
 * the threads' tables hold a fixed number of items between them, further items go to shared tables,
 * among which they are divided by hash. A thread looks there when its own table misses. A busy
 * series must not stay there, where threads would contend for it. So a thread that keeps using the
 * shared tables empties its own now and then, and refills it with the series that it meets first,
 * which tend to be the busiest.
 *
 * Reentrancy. Releasing an object can run Python code, which may call `labels`. So dropped items go
 * on a list, and are released only after the table is consistent and unlocked.
 *
 * tests/pool/test_pool_labels.py and test_pool_removal.py check the cache.
 */
#ifndef SC_LABEL_CACHE_H
#define SC_LABEL_CACHE_H

#include "label_key.h"

#ifdef Py_GIL_DISABLED
enum { THREAD_TABLES = 64, SHARED_TABLES = 64 };
#else
enum { THREAD_TABLES = 1, SHARED_TABLES = 0 };
#endif
enum { LABEL_TABLES = THREAD_TABLES + SHARED_TABLES };

/* All zeros is an empty cache. */
struct label_cache {
    struct label_table *tables[LABEL_TABLES]; /* the threads', and then the shared ones */
    Py_ssize_t arity;                         /* the number of labels */
};

/* Call it once, when the module is imported. Returns 0, or -1 with an exception set. */
int prepare_label_caches(void);

/* Returns a new reference, or NULL on a miss. It never sets an exception. */
PyObject *label_cache_find(struct label_cache *cache, const struct label_key *keys);

/* Caches the object for as long as `*record_state` equals `cached_state`. It does nothing if memory
 * is short. `texts` is a tuple with the text of each key. */
void label_cache_insert(struct label_cache *cache, const struct label_key *keys, PyObject *texts,
                        PyObject *object, const uint64_t *record_state, uint64_t cached_state);

/* Tells the cache that this process has removed `count` series, which brings the next sweep nearer.
 */
void label_cache_count_removals(struct label_cache *cache, size_t count);

/* For the garbage collector. No other thread may be using the cache. */
int label_cache_traverse(struct label_cache *cache, visitproc visit, void *arg);
void label_cache_clear(struct label_cache *cache);

#endif
