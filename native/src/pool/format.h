/*
 * The layout of a pool file. docs/formats.md gives every offset.
 *
 * A pool is one file that every process maps, each at an address of its own. So the file holds no
 * pointers. It is divided into 64-byte cache lines, and one part refers to another by the number of
 * its first line. In this folder, a variable called `line` is always such a number.
 *
 *   line 0   18                                 allocation pointer     file_bytes     max_bytes
 *   +--------+----------------------------------+----------------------+ - - - - - - -+
 *   | header | records, index nodes, series,    | free, and backed by  | mapped, but  |
 *   |        | shares and arrays' cells, in the | blocks on the disk   | past the end |
 *   |        | order that they were allocated   |                      | of the file  |
 *   +--------+----------------------------------+----------------------+ - - - - - - -+
 *
 * Lines are handed out by advancing the allocation pointer (space.h). They are never moved, freed
 * or used for something else, so a pointer into the pool stays good for as long as it is mapped.
 *
 * The records form a tree, in which each arrow is an index (index.h):
 *
 *   header --> name "requests" --+--> definition (Adaptive, by route) --+--> series ("/")
 *                                |                                      +--> series ("/cart")
 *                                +--> definition (Exact, by status) -------> series ("200")
 *                                +--> help "Requests served"
 *
 * A name has several definitions when successive releases of a program define it differently
 * (define.h). The definition of an array has cells instead of series.
 *
 * Every record has the same shape. Its header starts on a cache line:
 *
 *   +------------------------+---------------+------------------------+------------------------+
 *   | a series' own memory:  | record_header | key, padded to 8 bytes | tail: a name_state, a  |
 *   | its counter, gauge or  |               |                        | definition_state, or   |
 *   | histogram              |               |                        | nothing                |
 *   +------------------------+---------------+------------------------+------------------------+
 *                            ^ the record's line
 *
 * Release 1.1 may share the file, and it checks everything that it can reach from the names. So
 * what has been added to the format since is in *extensions*: indexes whose roots are in words of
 * the header that 1.1 never reads. To 1.1, their lines look like those that a killed process
 * leaked.
 *
 * Any word may have been written by another process, or damaged. So the code checks a size or a
 * line number before it follows it, and works from the copy that it checked.
 *
 * All this is version 2 of the format. Version 1 is in the folder version_1. Outside that folder,
 * whatever serves only version 1 has `version_1` in its name, and a first reading can skip it.
 */
#ifndef SC_POOL_FORMAT_H
#define SC_POOL_FORMAT_H

#include "scalable_counters/pool.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "pool files are little-endian, and so must the processor be"
#endif

#define POOL_MAGIC "\211SCPOOL\n"

enum {
    POOL_VERSION = 2, /* the version of the files that we create */
    CACHE_LINE = SC_IMPL_CACHE_LINE,
    NODE_BITS = 4 /* how many bits of a hash choose a slot in an index node */
};

/* An index slot holds 0, a record's line, or a node's line with this bit set. */
#define NODE_FLAG UINT32_C(0x80000000)

/* The part of the header that is written when the file is created, and never changes. */
struct pool_identity {
    char magic[8];
    uint64_t version;
    uint64_t max_bytes;
    uint64_t id[2];       /* random, so that a pickle can tell whether the file was replaced */
    uint64_t hash_key[2]; /* random, so that no one can choose label values that collide */
    uint64_t checksum;    /* of the fields above */
};

struct pool_header {
    struct pool_identity identity;
    /* The low half is the first free line. If the last allocation was an array's cells, the high
     * half is the line of that array's record, and otherwise it is 0. */
    uint64_t allocation_pointer;
    uint64_t file_bytes; /* a size that the file has reached, so a shorter file was truncated */
    uint64_t version_1_records;
    uint32_t names;   /* the root slot of the index of names */
    uint32_t tallies; /* the root slot of the index of tallies, which is an extension */
    /* The indexes hold at least this many records in all. A slot that damage has zeroed looks like
     * one that was never used, and only this count gives it away. */
    uint64_t version_2_records;
    uint64_t unused;
    uint64_t extension_records; /* the same lower bound, for the extensions' indexes */
    uint32_t reserved[2];
    uint32_t version_1_root[256];
};

struct record_header {
    uint64_t hash;         /* of the key and its domain */
    uint64_t record_state; /* a phase and a generation: see record_state.h */
    uint32_t key_size;
    union {
        uint32_t cells_end; /* the line after an array's cells, or 0 until it has them */
        uint32_t version_1_removals;
    };
};

/* The low byte of a record state. No single flipped bit turns one of these into another. */
enum record_phase { LIVE = 0xa1, REMOVED = 0xb2, CLEARING = 0xc4 };

/* A record's domain says what type of record it is and, for help and series, which record it
 * belongs to. The domain is hashed with the key, so a damaged reference that leads to a record of
 * another domain fails the check of the hash. */
#define NAME_DOMAIN (UINT64_C(1) << 32)
#define DEFINITION_DOMAIN (UINT64_C(2) << 32)
#define HELP_DOMAIN (UINT64_C(3) << 32)   /* plus the name's line */
#define SERIES_DOMAIN (UINT64_C(4) << 32) /* plus the definition's line */
#define TALLY_DOMAIN (UINT64_C(5) << 32)
#define FIRST_EXTENSION_DOMAIN TALLY_DOMAIN

/* Means "no definition" or "no help" in a name_state. It is not 0, because a single flipped bit can
 * turn a real line into 0, and that damage would go unnoticed. */
#define NO_LINE UINT32_MAX

/* The tail of a name's record, whose key is the name. define.h explains how it changes. */
struct name_state {
    /* The low half is the line of the current definition, or NO_LINE if the name is new or has been
     * removed. The high half counts the changes to this word. */
    uint64_t current;
    uint32_t version_1_last_asked;
    uint32_t help;               /* the line of the help record that is shown, or NO_LINE */
    uint32_t definitions, helps; /* the root slots of the name's two indexes */
};

/* The start of a definition's key. The parameters, the detail and the client type follow it. Since
 * the whole definition is the key, processes that ask for the same one find the same record. */
struct definition_key {
    sc_scheme scheme;
    uint32_t name;  /* the line of the name's record */
    uint32_t kind;  /* an sc_entry_kind */
    uint32_t arity; /* the number of labels, or of an array's axes */
    uint32_t parameter_size, detail_size, client_type_size;
    uint64_t cell_bytes;
};

/* The tail of a definition's record. */
struct definition_state {
    uint32_t last_asked; /* the name's change count when this last became its current definition */
    uint32_t series;     /* the root slot of the index of its series */
    /* How many processors the machine had when the definition was made, which fixes the size of a
     * per-CPU series. No hash covers it, so it is stored again with its bits inverted. */
    uint32_t processors, processors_inverted;
};

/* Limits treat these apart: see limit.h. */
enum series_class { ORDINARY_SERIES, OVERFLOW_SERIES, SERIES_CLASSES };

/* The tail of a tally's record, whose key is the line of a definition. Apart from the limit, all of
 * it can be worked out again from the definition's series. tally.h explains how it changes. */
struct family_tally {
    /* The low half is max_series, or 0. The high half is the low half of the generation that the
     * definition had when the limit was set. */
    uint64_t limit;
    uint64_t counts[SERIES_CLASSES];
    uint64_t widest;      /* the widest label, and when that was found */
    uint64_t census_time; /* when a census last began or ended, in microseconds since the epoch */
    uint32_t census_size; /* how many series it read */
    uint32_t lines[SERIES_CLASSES];
};

enum { FIRST_RECORD_LINE = sizeof(struct pool_header) / CACHE_LINE };

_Static_assert(sizeof(struct pool_header) == 18 * CACHE_LINE &&
                   sizeof(struct record_header) == 24 && sizeof(struct name_state) == 24 &&
                   sizeof(struct definition_key) == 80 && sizeof(struct definition_state) == 16,
               "the layout is fixed");

/* Returns how many cache lines it takes to hold `bytes`. */
static inline uint64_t lines_for(uint64_t bytes)
{
    return bytes / CACHE_LINE + (bytes % CACHE_LINE != 0);
}

#endif
