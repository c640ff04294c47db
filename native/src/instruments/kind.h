/* The interface between a pool and its instruments. A pool knows a series only by its size and
 * by the table of functions here, of which there is one for each kind of instrument. */
#ifndef SC_KIND_H
#define SC_KIND_H

#include "instruments/pool_memory.h"
#include "scalable_counters/scheme.h"

/* The most `parameters` that a pool stores. Release 1.1 takes a file with more for damaged. */
enum { MAX_PARAMETER_BYTES = 1 << 20 };

/* What all the series of one definition have in common. `parameters` points into the same
 * mapping as the series, so a series may store its distance from them. */
struct series_plan {
    sc_scheme scheme;       /* all zero for a gauge */
    const void *parameters; /* a bucket table or sc_gauge_parameters; aligned to 8 bytes */
    size_t parameter_size;
    uint32_t processors; /* how many the machine had when the definition was made */
    bool version_1;      /* a counter in the old layout: see counter/counter_version_1.h */
};

/*
 * A *clearing* returns a removed series to its initial state, so that it can be used again.
 *
 * Several processes may run the same clearing at once. Any of them may die or stall at any
 * point, while another finishes the work and counting starts again. So a write from a process
 * that stalled must do no harm. Each write does one of these:
 *
 * - It depends on the generation, as set_once_per_generation does.
 * - It loads the word, checks is_still_clearing, and then writes by compare-and-swap against a
 *   value that cannot recur (no ABA).
 * - It loads a total, checks is_still_clearing, and then raises a baseline that never falls.
 *
 * The exceptions are sc_clear_word's uses: a counter's variances, and the words of version 1.
 * Those are erased if they return to exactly the value that a stalled process loaded.
 */
struct clearing {
    /* Higher for each clearing of a series. Its low 12 bits count the generations, from 0.
     * Format version 1 has no generations, and this is then 0. */
    uint64_t generation;
    const uint64_t *record_state;
    uint64_t state_while_clearing;
};

/* Whether no process has yet finished this clearing, or started another. */
static inline bool is_still_clearing(const struct clearing *clearing)
{
    return __atomic_load_n(clearing->record_state, __ATOMIC_SEQ_CST) ==
           clearing->state_while_clearing;
}

/* Where a snapshot's readings go. */
struct reading_sink {
    bool lifetime; /* counters include their reset totals */
    /* Returns memory that lasts as long as the snapshot, or NULL if memory is short. It is
     * aligned to 8 bytes, and is not zeroed. */
    void *(*allocate)(struct reading_sink *sink, size_t bytes);
    /* Adds a reading, which must be in such memory. `share` is the value of the label that
     * share_label names, or NULL. */
    sc_status (*add)(struct reading_sink *sink, const void *reading, const char *share);
    /* For the gauges' use. It starts as NULL, and is freed once the snapshot has been taken. */
    void *scratch;
};

/* Used while a whole pool is checked. A series reports the cache lines that it owns outside its
 * own memory, and `take` returns SC_POOL_DAMAGED if something else owns them. */
struct line_checker {
    sc_status (*take)(struct line_checker *checker, uint64_t first, uint64_t count);
};

/* The functions of one kind of instrument. Any process may have written any byte of the memory
 * that they are given, so nothing in it is trusted until check_plan and is_valid have passed. */
struct series_kind {
    /* Returns SC_OK, or the status that names what is wrong. The other functions are given only
     * plans that have passed. */
    sc_status (*check_plan)(const struct series_plan *plan);
    /* Returns the size of a series in bytes. A series starts on a cache line. */
    uint64_t (*size)(const struct series_plan *plan);
    /* Initialises a series in zeroed memory that no one else can see yet. */
    void (*make)(void *series, const struct series_plan *plan);
    /* Whether the series is safe to use. `checker` is NULL unless the whole pool is being
     * checked. */
    bool (*is_valid)(const void *series, const struct series_plan *plan,
                     struct sc_pool_memory *pool_memory, struct line_checker *checker);
    /* Returns the series to its initial state. Others may still hold pointers to it, and use
     * them. */
    void (*clear)(void *series, const struct series_plan *plan, struct sc_pool_memory *pool_memory,
                  const struct clearing *clearing);
    /* Adds the series' readings, if any, to the sink. It never waits for another process, and
     * never writes the series. */
    sc_status (*read)(const void *series, const struct series_plan *plan,
                      struct sc_pool_memory *pool_memory, struct reading_sink *sink);
    /* Completes a series that compaction has copied, byte for byte, from `original` in another
     * pool. No process is using either pool. A kind whose memory refers to nothing outside itself
     * leaves this pointer NULL. */
    sc_status (*relocate)(void *series, const struct series_plan *plan,
                          struct sc_pool_memory *pool_memory, const void *original,
                          struct sc_pool_memory *original_memory);
    /* Returns the name of the label that tells one series' readings apart, or NULL if there is
     * only one reading. A kind that never has more leaves this pointer NULL. */
    const char *(*share_label)(const struct series_plan *plan);
};

/* The readings of these kinds are an sc_reading, a double and an sc_histogram_reading. */
extern const struct series_kind sc_counter_kind, sc_gauge_kind, sc_histogram_kind;

#endif
