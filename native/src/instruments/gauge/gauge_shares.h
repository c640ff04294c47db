/*
 * The memory of a gauge, and its shares. Start here to learn how gauges work.
 *
 * A gauge that combines nothing is one double, which everyone stores to or updates by
 * compare-and-swap. Any other gauge in a pool gives each process a *share*: a value of its own,
 * on a cache line of its own. A reader combines the shares by `sum`, `min`, `max` or `latest`, or
 * for `each` lists them by pid. Unless `keep_dead` is set, it leaves out those of dead processes,
 * so that a killed worker's requests do not stay "in flight" for ever.
 *
 * A share belongs to a process slot (pool/processes.h), and passes to each process that leases
 * that slot in turn. So memory grows with the number of processes alive at once, and not with
 * how many have ever run. The shares hang from a tree, whose links are cache line numbers. A
 * link is set once, by compare-and-swap, and nothing ever moves.
 *
 *     sc_gauge   | value | generation | write_sequence | mode | roots[9] |
 *
 *       roots[0..5] ---------------------------> share    slots 0 to 5
 *       roots[6] --> node ---------------------> share    the next 16
 *       roots[7] --> node --> node ------------> share    the next 256
 *       roots[8] --> node --> node --> node ---> share    the rest
 *
 *     share      | value | tag | sequence | carried[0] | carried[1] |
 *
 * The *tag* says whose value the share holds. It is 0 if it holds no one's.
 *
 *      63 60 59         16  15      14      13               2 1             0
 *     |  0  |    token    | 0 | UNWRITTEN | short generation | carried index |
 *
 *     token             identifies the process that wrote the value: see pool_memory.h
 *     UNWRITTEN         the share exists, but no write has reached it: see below
 *     short generation  the low 12 bits of the gauge's generation when the share was begun
 *     carried index     1 or 2 for the entry of `carried` that is in use, or 0 for neither
 *
 * The invariants are:
 *
 * 1. A share counts only if its short generation is the gauge's, and either `keep_dead` is set
 *    or its token is that of the slot's present lease.
 * 2. Only the process that leases a slot gives that slot's share a value. Others may end the share
 *    once that process is dead (gauge_withdrawal.h).
 * 3. The tag changes only together with the value, in one 16-byte compare-and-swap.
 *
 * A process's first write to a series, and its first after a clearing, *begins* its share:
 *
 * 1. It leases a slot, if it has none. This step takes a mutex of the process's own, with
 *    signals blocked, which no other process can wait for.
 * 2. It finds the slot's share, adding any cache lines that the tree lacks.
 * 3. It fills the entry of `carried` that is not in use. For `sum`, `min` and `max` with
 *    `keep_dead`, that is what the slot's earlier processes left, combined. For `each` it is its
 *    pid.
 * 4. It replaces the value and the tag, which also switches to the new carried value.
 *
 * Later writes take no lock and make no system call. They check the tag, and then update the
 * value.
 *
 * Until step 4, readers see the old share whole, and after it the new one. So a process that is
 * killed or stalled at any point leaves at worst an unused cache line, and no other process
 * waits for it. No one has to clean up after a death either: the kernel ends the lease, and the
 * token stops matching. Clearing a series raises its generation, which ends every share at once.
 * It then zeroes the stale shares, because short generations wrap.
 *
 * prometheus_client shows a gauge that no one has set, and a forked child has its parent's values.
 * An *unwritten* share stands for such a value. It counts only while no share has a written or
 * carried value, or for `each` only while its process lives. The process's first add starts from
 * it.
 *
 * test_gauge_stepped.c reads the gauges after each instruction of a first write.
 * test_gauge_torture.c adds threads, signals, forks and removals.
 */
#ifndef SC_GAUGE_SHARES_H
#define SC_GAUGE_SHARES_H

#include "base/words.h"
#include "instruments/kind.h"
#include "scalable_counters/gauge.h"

/* The first DIRECT_SLOTS slots have a root each. The other roots lead to trees that are one, two
 * and three nodes deep. A node is a cache line of FANOUT links. */
enum { DIRECT_SLOTS = 6, DEEPEST = 3, FANOUT_BITS = 4, FANOUT = 1 << FANOUT_BITS };

/* How a gauge combines its shares. The pool stores this with the definition, and each series has
 * a copy. */
typedef struct sc_gauge_parameters {
    uint8_t combine;
    uint8_t keep_dead;
    uint8_t vanishes; /* snapshots leave out even a sum that has no shares */
    uint8_t unused;
} sc_gauge_parameters;

struct sc_gauge {
    uint64_t value;          /* a double; used only if there are no shares */
    uint64_t generation;     /* of the last clearing; changes together with `value` */
    uint64_t write_sequence; /* for `latest`: how often the last writer has changed */
    sc_gauge_parameters mode;
    uint32_t roots[DIRECT_SLOTS + DEEPEST];
} SC_IMPL_CACHE_LINE_ALIGNED;

/* One process slot's part of a gauge. */
struct gauge_share {
    uint64_t value; /* a double */
    uint64_t tag;   /* whose value it is, or 0; changes together with `value` */
    /* For `latest`, the gauge's `write_sequence` at the last write. For `each`, when the share was
     * begun, in nanoseconds since the epoch; release 1.1 leaves it alone. */
    uint64_t sequence;
    /* The *carried value*: for `each` the writer's pid, and otherwise a double that combines
     * what the slot's earlier processes left. There are two so that a new process can fill one
     * while readers use the other. */
    uint64_t carried[2];
} SC_IMPL_CACHE_LINE_ALIGNED;

_Static_assert(sizeof(sc_gauge) == SC_IMPL_CACHE_LINE &&
                   sizeof(struct gauge_share) == SC_IMPL_CACHE_LINE &&
                   SC_MAX_PROCESSES <= 1 << FANOUT_BITS * DEEPEST,
               "the layout is fixed, and has space for every slot");

/* The fields of a tag, which the overview draws. */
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

/* The path to a slot's share: a root, and then one digit of `rest` for each of `depth` nodes. */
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

/* Returns a slot's share, with no system call. Returns NULL if the slot has none yet, or if the
 * path leaves the part of the file that is known to be safe to touch. */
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

/* Finds a slot's share, and adds it to the tree if it is missing. Fails if the pool is full or
 * damaged. */
sc_status sc_share_make(sc_gauge *gauge, struct sc_pool_memory *pool_memory, uint32_t slot,
                        struct gauge_share **share);

struct share_walk {
    struct sc_pool_memory *pool_memory;
    struct line_checker *checker; /* or NULL */
    /* Called for each share, in the order of the slots. May be NULL. */
    sc_status (*visit)(void *context, struct gauge_share *share, uint32_t slot);
    void *context;
};

/* Visits every share, whether it counts or not. Stops at the first status that is not SC_OK. */
sc_status sc_shares_walk(const sc_gauge *gauge, const struct share_walk *walk);

/* What a share held at one moment. */
struct share_view {
    uint64_t value, tag, carried;
};

/* Copies a share's value, tag and carried value, consistently. Returns false if the tag changed
 * during each of many attempts, which only a damaged file could cause. */
bool sc_share_view(const struct gauge_share *share, struct share_view *view);

/* Combines two values by `sum`, `min` or `max`. */
double sc_shares_combine(sc_combine combine, double one, double other);

#endif
