/*
 * Version 1 of the pool file; docs/formats.md describes it in full.
 *
 * A file is a run of 64-byte lines, and a reference is a line's number. Another process wrote
 * every word here, so each is read once and checked before it is used.
 */
#ifndef SC_POOL_FORMAT_H
#define SC_POOL_FORMAT_H

#include "scalable_counters/pool.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "pool files are little-endian, and so must the processor be"
#endif

#define POOL_MAGIC "\211SCPOOL\n"

enum { POOL_VERSION = 1, LINE = SC_IMPL_LINE, ROOT_BITS = 8, NODE_BITS = 4 };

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
    uint64_t frontier;   /* the first free line; in the high half, the array that it last served */
    uint64_t file_bytes; /* the file has been at least this long */
    uint64_t published;  /* the index holds at least this many records */
    uint32_t names;      /* the root of the index of names */
    uint32_t places;     /* the first block of the table of processes, or 0 */
    uint64_t published_since; /* as `published`, for the records of version 2 */
    uint64_t reserved[3];
    uint32_t root[1 << ROOT_BITS];
};

/* Unlike each other in every byte, so that damage does not turn one into another. */
enum record_status {
    LIVE = 0x4556494c,
    CLEARING = 0x52414c43, /* the process that set this may still write to it */
    REMOVED = 0x504f5244,  /* may come back to life */
    DEAD = 0x464c4f53      /* for good; a new record takes its place in the index */
};

/* An entry is what has a name: a counter, family or array. It is this header, the name, padding
 * to 8 bytes, an entry_body, the detail and the help.
 * A series is a counter, then this header and its label values. A lone counter is an entry with
 * one series that has no labels. */
struct record_header {
    uint64_t hash; /* of the parent and the key */
    uint32_t status;
    uint32_t parent; /* a series' entry; 0 in an entry */
    uint32_t key_size;
    uint32_t cells_end; /* the line after an array's cells; 0 until it has them */
};

struct entry_body {
    uint64_t checksum; /* of the rest of the body, the detail and the help */
    sc_scheme scheme;
    uint32_t kind;
    uint32_t arity;       /* how many labels, or axes */
    uint32_t detail_size; /* the label names, or the shape as 64-bit numbers */
    uint32_t help_size;
    uint64_t cell_bytes;
};

enum {
    FIRST_LINE = sizeof(struct pool_header) / LINE,
    COUNTER_LINES = sizeof(sc_counter) / LINE,
};

_Static_assert(sizeof(struct pool_header) == 18 * LINE && sizeof(struct record_header) == 24 &&
                   sizeof(struct entry_body) == 80,
               "the layout is fixed");

static inline uint64_t lines_for(uint64_t bytes)
{
    return bytes / LINE + (bytes % LINE != 0);
}

#endif
