/* A gauge's memory: one line, and a tree with a line for each slot that has written to it. */
#ifndef SC_GAUGE_SHARES_H
#define SC_GAUGE_SHARES_H

#include "base/words.h"
#include "instruments/kind.h"
#include "scalable_counters/gauge.h"

/* The first places have a root each. The other roots are of trees one, two and three nodes deep. */
enum { DIRECT_SLOTS = 6, DEEPEST = 3, FANOUT_BITS = 4, FANOUT = 1 << FANOUT_BITS };

/* A definition's parameters, as the pool stores them. Each series has a copy. */
typedef struct sc_gauge_parameters {
    uint8_t combine;
    uint8_t keep_dead;
    uint8_t vanishes; /* snapshots leave out even a sum that has no shares */
    uint8_t unused;
} sc_gauge_parameters;

struct sc_gauge {
    uint64_t value;          /* a double, if there are no shares */
    uint64_t generation;     /* of the last clearing; a pair with `value` */
    uint64_t write_sequence; /* for `latest`: how often the last writer has changed */
    sc_gauge_parameters mode;
    uint32_t roots[DIRECT_SLOTS + DEEPEST];
} SC_IMPL_CACHE_LINE_ALIGNED;

/* Only the live_token of its slot gives it a value. */
struct gauge_share {
    uint64_t value;    /* a double */
    uint64_t tag;      /* whose value it is, or 0; a pair with `value` */
    uint64_t sequence; /* `write_sequence` when it was last written */
    /* For `each`, the writer's pid. Otherwise what earlier holders left, combined. A new live_token
     * fills the carried that is not in use, so that one swap of the pair changes everything. */
    uint64_t carried[2];
} SC_IMPL_CACHE_LINE_ALIGNED;

_Static_assert(sizeof(sc_gauge) == SC_IMPL_CACHE_LINE &&
                   sizeof(struct gauge_share) == SC_IMPL_CACHE_LINE &&
                   SC_MAX_PROCESSES <= 1 << FANOUT_BITS * DEEPEST,
               "the layout is fixed, and has buffer for every slot");

/* A tag is a tenure with other things in the slot's bits. From the lowest: which carried is in use,
 * from 1, or 0 for none; the era, which is the low bits of the generation; and a mark on a share of
 * `latest` that exists without having been written. */
enum {
    CARRIED_INDEX_BITS = 2,
    SHORT_GENERATION_BITS = 12,
    UNWRITTEN = 1 << (CARRIED_INDEX_BITS + SHORT_GENERATION_BITS)
};

static inline uint64_t short_generation_of(const sc_gauge *gauge)
{
    return ACQUIRE(&gauge->generation) % (1 << SHORT_GENERATION_BITS);
}

static inline uint64_t tag_for(uint64_t lease, uint64_t short_generation)
{
    return token_of(lease) << PROCESS_SLOT_BITS | short_generation << CARRIED_INDEX_BITS;
}

static inline unsigned carried_index_in(uint64_t tag)
{
    return tag % (1 << CARRIED_INDEX_BITS);
}

static inline bool has_short_generation(uint64_t tag, uint64_t short_generation)
{
    return tag != 0 &&
           (tag >> CARRIED_INDEX_BITS) % (1 << SHORT_GENERATION_BITS) == short_generation;
}

/* The way to a slot's share: a root, then a digit of `rest` for each node. */
struct share_path {
    unsigned root, depth, rest;
};

static inline struct share_path path_to(uint32_t slot)
{
    if (!SC_IMPL_RARELY(slot >= DIRECT_SLOTS))
        return (struct share_path){slot, 0, 0};
    unsigned depth = 1, rest = slot - DIRECT_SLOTS;
    for (; depth < DEEPEST && rest >= 1u << FANOUT_BITS * depth; depth++)
        rest -= 1u << FANOUT_BITS * depth;
    return (struct share_path){DIRECT_SLOTS + depth - 1, depth, rest};
}

static inline unsigned next_digit(struct share_path *path)
{
    return (path->rest >> FANOUT_BITS * --path->depth) % FANOUT;
}

/* NULL if the slot has no share yet, or if finding it takes a look at the file's size. */
static inline struct gauge_share *
find_share_fast(const sc_gauge *gauge, const struct sc_pool_memory *pool_memory, uint32_t slot)
{
    struct share_path path = path_to(slot);
    for (const uint32_t *link = &gauge->roots[path.root];;) {
        uint64_t offset = (uint64_t)ACQUIRE(link) * SC_IMPL_CACHE_LINE;
        if (SC_IMPL_RARELY(offset == 0 ||
                           offset + SC_IMPL_CACHE_LINE > LOAD(&pool_memory->safe_bytes)))
            return NULL;
        void *line = pool_memory->start + offset;
        if (path.depth == 0)
            return line;
        link = (const uint32_t *)line + next_digit(&path);
    }
}

/* Finds or makes a slot's share. */
sc_status sc_share_make(sc_gauge *gauge, struct sc_pool_memory *pool_memory, uint32_t slot,
                        struct gauge_share **share);

struct share_walk {
    struct sc_pool_memory *pool_memory;
    struct line_checker *checker; /* or NULL */
    /* Or NULL. It is given the shares in the order of their places. */
    sc_status (*visit)(void *context, struct gauge_share *share, uint32_t slot);
    void *context;
};

sc_status sc_shares_walk(const sc_gauge *gauge, const struct share_walk *walk);

/* What a share held at one moment. */
struct share_view {
    uint64_t value, tag, carried;
};

/* False if the share kept changing hands, as only damage could make it do. */
bool sc_share_view(const struct gauge_share *share, struct share_view *view);

/* Two values as one, for `sum`, `min` and `max`. */
double sc_shares_combine(sc_combine combine, double one, double other);

#endif
