/*
 * Entries. An entry is a definition as it is stored in a pool: the record that holds the
 * definition, and that owns its series or, for an array, its cells.
 */
#ifndef SC_POOL_ENTRY_H
#define SC_POOL_ENTRY_H

#include "pool/definition.h"
#include "pool/index.h"

/* A process's private description of an entry, made when the record was checked. Its pointers and
 * texts lead into the pool. The public header calls it sc_family, since families are the only
 * entries that C programs hold. */
struct sc_family {
    sc_pool *pool;
    pool_record record;
    sc_definition definition;
    struct definition_state *state; /* the record's tail */
    const struct series_kind *kind; /* NULL for an array or a key counter, which own cells */
    struct series_plan plan;
    uint64_t series_lines; /* the size of one series' memory, in cache lines */
    char *placeholder;     /* NULL until it is needed: see sc_impl_series_open */

    /* The rest is for limit.c, and starts as zero. */
    struct family_tally *tally;
    uint32_t max_series;         /* the limit that was set through this handle */
    uint32_t default_max_series; /* this and the next are set by sc_impl_family_protect_others */
    bool keeps_fair_share;
    uint64_t overflowed_at; /* when a series was last refused, unless one was admitted since */
};

typedef struct sc_family pool_entry;

/* A version 1 entry has no definition_state. */
static inline bool is_version_1_entry(const pool_entry *entry)
{
    return entry->state == NULL;
}

/* Whether snapshots read the entry, as they do every kind but an array. */
static inline bool has_readings(const pool_entry *entry)
{
    return entry->definition.kind != SC_ENTRY_ARRAY;
}

/* Is called with the record of each of an entry's series. An error stops the visit. */
typedef sc_status (*series_visitor)(const pool_entry *entry, const pool_record *record,
                                    void *context);

/* These describe the entry in a record, or at a line, whatever its phase. They return
 * SC_POOL_DAMAGED if it is not a valid entry. */
sc_status sc_entry_read(sc_pool *pool, const pool_record *record, pool_entry *entry);
sc_status sc_entry_at(sc_pool *pool, uint32_t line, pool_entry *entry);

/* Finds or creates the entry for a definition, in the index of the name at `name_line`. A new entry
 * starts as removed, so that no snapshot shows it until define.c makes it live. */
sc_status sc_entry_make(const pool_index *definitions, uint32_t name_line,
                        const sc_definition *wanted, pool_entry *entry);

/* Returns the line of the name that the entry says it belongs to. */
uint32_t sc_entry_name_line(const pool_entry *entry);

/* Returns the first line after the entry's record. */
uint64_t sc_entry_end(const pool_entry *entry);

/* Returns an array's cells without allocating them. Returns NULL if it has none yet, or if the
 * reference to them is damaged. */
uint64_t *sc_entry_existing_cells(const pool_entry *entry);

/* Copies the description to the heap. The caller frees that handle with sc_family_free. */
sc_status sc_entry_handle(const pool_entry *entry, sc_family **handle);

/* An entry's line identifies it in every process, so a pickle can carry it. The second function
 * returns a new handle for the entry at a line, even if the entry has been removed. */
SC_API uint32_t sc_impl_entry_line(const sc_family *entry);
SC_API sc_status sc_impl_entry_at(sc_pool *pool, uint32_t line, sc_family **entry);

/* Returns the entry's definition, which lasts as long as the handle. */
SC_API const sc_definition *sc_impl_entry_definition(const sc_family *entry);

/* Finds an array's cells, or allocates them on first use. They take `cell_bytes` bytes, and start
 * on a cache line. Returns SC_POOL_MISMATCH if the entry has series instead. */
SC_API sc_status sc_impl_entry_cells(sc_family *entry, void **cells);

#endif
