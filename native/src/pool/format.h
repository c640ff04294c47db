/*
 * The pool file; docs/formats.md describes it in full.
 *
 * A file is a run of 64-byte lines, and a reference is a line's number. Another process wrote
 * every word here, so each is read once and checked before it is used.
 *
 * Version 1 has one index, of entries and their counters. Version 2 has an index of names, each
 * with an index of definitions, each with an index of series. A version 1 file gains that second
 * structure for whatever release 1.0 could not read, and 1.0 never looks there.
 */
#ifndef SC_POOL_FORMAT_H
#define SC_POOL_FORMAT_H

#include "scalable_counters/pool.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "pool files are little-endian, and so must the processor be"
#endif

#define POOL_MAGIC "\211SCPOOL\n"

enum { POOL_VERSION = 2, CACHE_LINE = SC_IMPL_CACHE_LINE, ROOT_BITS = 8, NODE_BITS = 4 };

/* An index slot is 0, a record's line, or a node's line with this bit set. */
#define NODE_FLAG UINT32_C(0x80000000)

struct pool_identity {
    char magic[8];
    uint64_t version;
    uint64_t max_bytes;
    uint64_t id[2];
    uint64_t hash_key[2];
    uint64_t checksum; /* of the fields above */
};

struct pool_header {
    struct pool_identity identity; /* never changes */
    uint64_t allocation_pointer;   /* the first free line; in the high half, the array that it last
                                      served */
    uint64_t file_bytes;           /* the file has been at least this long */
    uint64_t published;            /* the version 1 index holds at least this many records */
    uint32_t names;                /* the root of the index of names */
    uint32_t unused;
    uint64_t published_since; /* and the others this many, in all */
    uint64_t reserved[3];
    uint32_t root[1 << ROOT_BITS]; /* of the version 1 index */
};

/* Every record is this header and a key. A series' own memory is the lines before it. */
struct record_header {
    uint64_t hash;         /* of the key and its domain */
    uint64_t record_state; /* record_state.h. In version 1, the high half is the domain. */
    uint32_t key_size;
    union {
        uint32_t cells_end; /* the line after an array's cells; 0 until it has them */
        uint32_t removals;  /* of a version 1 series, though release 1.0 does not count its own */
    };
};

/* What a key is a key of. In version 1 that is 0 for an entry, and its entry's line for a series.
 */
#define NAME_DOMAIN (UINT64_C(1) << 32)
#define DEFINITION_DOMAIN (UINT64_C(2) << 32)
#define HELP_DOMAIN (UINT64_C(3) << 32)   /* plus the name's line */
#define SERIES_DOMAIN (UINT64_C(4) << 32) /* plus the definition's line */

/* Not 0, which a line with one damaged bit could become. */
#define NO_LINE UINT32_MAX

/* This follows a name, padded to 8 bytes. */
struct name_state {
    /* The definition that was last asked for, or NO_LINE once the name is removed. The high half
     * counts changes, and so orders the definitions. */
    uint64_t current;
    uint32_t asked_for_version_1; /* `asked`, for the name's entry in the version 1 index */
    uint32_t help;                /* a record whose key is the text, or NO_LINE */
    uint32_t definitions, helps;  /* the roots of their indexes */
};

/* A definition's key is this, then the parameters, the detail and the flavour. */
struct definition_key {
    sc_scheme scheme;
    uint32_t name; /* its line */
    uint32_t kind;
    uint32_t arity; /* how many labels, or axes */
    uint32_t parameter_size, detail_size, client_type_size;
    uint64_t cell_bytes;
};

/* This follows that key, padded to 8 bytes. */
struct definition_state {
    uint32_t asked;  /* the name's count of changes when it was last asked for */
    uint32_t series; /* the root of their index */
    uint32_t processors, not_processors; /* the second has every bit turned, to show damage */
};

/* In version 1, this follows an entry's name, padded to 8 bytes. Then come detail and help. */
struct entry_body {
    uint64_t checksum; /* of the rest of the body, the detail and the help */
    sc_scheme scheme;
    uint32_t kind;
    uint32_t arity;
    uint32_t detail_size;
    uint32_t help_size;
    uint64_t cell_bytes;
};

enum { FIRST_RECORD_LINE = sizeof(struct pool_header) / CACHE_LINE };

_Static_assert(sizeof(struct pool_header) == 18 * CACHE_LINE &&
                   sizeof(struct record_header) == 24 && sizeof(struct name_state) == 24 &&
                   sizeof(struct definition_key) == 80 && sizeof(struct definition_state) == 16 &&
                   sizeof(struct entry_body) == 80,
               "the layout is fixed");

static inline uint64_t lines_for(uint64_t bytes)
{
    return bytes / CACHE_LINE + (bytes % CACHE_LINE != 0);
}

#endif
