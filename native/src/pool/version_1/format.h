/*
 * Version 1 of the pool file, which release 1.0 wrote. Read ../format.h first.
 *
 * We never create such a file, but we open one, and workers of release 1.0 may be using it at the
 * same time. It keeps its version number. Whatever 1.0 can read is stored in the version 1 index.
 * Everything else (gauges, histograms, newer schemes, further definitions and changed help) goes
 * into a version 2 tree in the same file, where 1.0 never looks.
 *
 * Version 1 differs from version 2 in these ways:
 *
 * - One index, whose root has 256 slots, holds all the records. They are entries and series.
 * - An entry is a name, its one definition and its help in a single record. Its key is the name.
 * - A record stores its domain, which is 0 for an entry, and its entry's line for a series.
 * - A record state has four letters for its phase, and no generation:
 *
 *      63                  32 31                           0
 *     +----------------------+------------------------------+
 *     |        domain        |   LIVE, DROP, CLAR or SOLF   |
 *     +----------------------+------------------------------+
 *
 *   Without a generation, a process that stalls during a removal can clear a series once more after
 *   it has been revived. docs/pools.md lists this among the limits of version 1.
 * - The fourth phase, SOLF, means that the record is dead for good, and a new record with the same
 *   key may replace it in its slot. That is how a removed name gets another definition.
 *
 * tests/promises/test_rolling_upgrade.py shares a pool with earlier releases, and the native tests
 * test_pool.c and test_pool_stepped.c run on both versions.
 */
#ifndef SC_POOL_VERSION_1_FORMAT_H
#define SC_POOL_VERSION_1_FORMAT_H

#include "pool/format.h"

enum { VERSION_1_ROOT_BITS = 8, VERSION_1_ENTRY_DOMAIN = 0 };

enum {
    VERSION_1_LIVE = 0x4556494c,     /* LIVE */
    VERSION_1_REMOVED = 0x504f5244,  /* DROP */
    VERSION_1_CLEARING = 0x52414c43, /* CLAR */
    VERSION_1_DEAD = 0x464c4f53      /* SOLF */
};

/* The tail of an entry's record. The detail and the help follow it. */
struct version_1_entry_body {
    uint64_t checksum; /* of the rest of the body, the detail and the help */
    sc_scheme scheme;
    uint32_t kind;
    uint32_t arity;
    uint32_t detail_size;
    uint32_t help_size;
    uint64_t cell_bytes;
};

_Static_assert(sizeof(struct version_1_entry_body) == 80, "the layout is fixed");

static inline bool is_version_1_domain(uint64_t domain)
{
    return domain <= UINT32_MAX;
}

static inline bool is_version_1_state(uint64_t record_state)
{
    uint32_t letters = (uint32_t)record_state;
    return letters == VERSION_1_LIVE || letters == VERSION_1_REMOVED ||
           letters == VERSION_1_CLEARING || letters == VERSION_1_DEAD;
}

static inline bool is_version_1_dead(uint64_t record_state)
{
    return (uint32_t)record_state == VERSION_1_DEAD;
}

static inline uint64_t version_1_domain_of(uint64_t record_state)
{
    return record_state >> 32;
}

/* Returns the state of a record of this domain in this phase. */
static inline uint64_t version_1_state(uint64_t domain, enum record_phase phase)
{
    uint32_t letters = phase == LIVE      ? VERSION_1_LIVE
                       : phase == REMOVED ? VERSION_1_REMOVED
                                          : VERSION_1_CLEARING;
    return domain << 32 | letters;
}

/* Returns what a snapshot shows as a series' generation: the low 12 bits of a count of its
 * removals, with no time above them. Release 1.0 does not count the removals that it makes. */
static inline uint64_t version_1_generation_of(const struct record_header *series)
{
    return __atomic_load_n(&series->version_1_removals, __ATOMIC_RELAXED) % 4096;
}

#endif
