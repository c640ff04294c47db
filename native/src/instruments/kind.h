/* All that a pool knows of a series: its size, and a few functions. */
#ifndef SC_KIND_H
#define SC_KIND_H

#include "instruments/pool_memory.h"
#include "scalable_counters/scheme.h"

/* What the series of one definition have in common. It lies in the pool, in the same mapping as
 * they do, so a series may keep the distance to its parameters. */
struct series_plan {
    sc_scheme scheme;       /* all zero for a gauge */
    const void *parameters; /* the kind's own, aligned to 8 bytes: bounds, or how shares combine */
    size_t parameter_size;
    uint32_t processors; /* how many the machine had when the definition was made */
    bool version_1;      /* processes of release 1.0 may be using the same series */
};

/* One clearing of a series. Many processes may run it at once, and each may die or stall at any
 * point, while another finishes and counting starts again. So a late write must do no harm: tie it
 * to the generation, or read first, ask is_still_clearing, and write what has no second chance to
 * succeed. */
struct clearing {
    /* Rises with each clearing, and its low 12 bits by one. They start at 0. In version 1 there is
     * no generation, and this is 0. */
    uint64_t generation;
    const uint64_t *record_state;
    uint64_t state_while_clearing;
};

static inline bool is_still_clearing(const struct clearing *clearing)
{
    return __atomic_load_n(clearing->record_state, __ATOMIC_SEQ_CST) ==
           clearing->state_while_clearing;
}

/* Where a snapshot's readings go. */
struct reading_sink {
    bool lifetime; /* counters include what resets took away */
    /* Memory that lasts as long as the snapshot, aligned to 8 bytes and not zeroed; or NULL. */
    void *(*allocate)(struct reading_sink *sink, size_t bytes);
    /* Takes a reading in such memory. `share` is the value of the kind's own label, or NULL. */
    sc_status (*add)(struct reading_sink *sink, const void *reading, const char *share);
    void *for_plan;     /* the kind's to use: NULL at the first series of each definition */
    void *for_snapshot; /* the host's to use: NULL at the start */
};

/* Told of lines that a series holds apart from its own. SC_POOL_DAMAGED if they are taken. */
struct line_checker {
    sc_status (*take)(struct line_checker *checker, uint64_t first, uint64_t count);
};

/* Any process may have written any byte that these are given. */
struct series_kind {
    /* SC_OK, or the status that names what is wrong. The others get only plans that passed. */
    sc_status (*check_plan)(const struct series_plan *plan);
    /* In bytes. A series starts on a line. */
    uint64_t (*size)(const struct series_plan *plan);
    /* On zeroed memory that no one else can see yet. */
    void (*make)(void *series, const struct series_plan *plan);
    /* Whether it is safe to use. `checker` is NULL unless the whole pool is being checked. */
    bool (*is_valid)(const void *series, const struct series_plan *plan,
                     struct sc_pool_memory *pool_memory, struct line_checker *checker);
    /* Back to how it was made, without harm to pointers that are in use. */
    void (*clear)(void *series, const struct series_plan *plan, struct sc_pool_memory *pool_memory,
                  const struct clearing *clearing);
    /* Adds any number of readings to the sink. It never waits, and never writes the series. */
    sc_status (*read)(const void *series, const struct series_plan *plan,
                      struct sc_pool_memory *pool_memory, struct reading_sink *sink);
    /* The name of the label that tells one series' readings apart, or NULL. May itself be NULL. */
    const char *(*share_label)(const struct series_plan *plan);
};

/* Their readings are an sc_reading, a double and an sc_histogram_reading. */
extern const struct series_kind sc_counter_kind, sc_gauge_kind, sc_histogram_kind;

#endif
