/* Entries: the records that each hold one definition of a name, in either version. */
#ifndef SC_POOL_ENTRY_H
#define SC_POOL_ENTRY_H

#include "pool/index.h"

/* These numbers are stored in pool files. */
typedef enum sc_entry_kind {
    SC_ENTRY_COUNTER = 1,
    SC_ENTRY_FAMILY = 2, /* of counters */
    SC_ENTRY_ARRAY = 3,
    SC_ENTRY_GAUGE = 4,
    SC_ENTRY_HISTOGRAM = 5
} sc_entry_kind;

typedef struct sc_definition {
    uint32_t kind;
    uint32_t arity; /* how many labels, or axes */
    sc_text name;
    sc_text detail;      /* the label names as a list (text.h), or the shape as 64-bit numbers */
    sc_text parameters;  /* the kind's own */
    sc_text client_type; /* what it stands for in another library, such as a summary */
    sc_text help;        /* of the name, and so no part of what tells definitions apart */
    sc_scheme scheme;
    uint64_t cell_bytes;
} sc_definition;

/* An entry that has been checked. The public header shows it only as a family. */
struct sc_family {
    sc_pool *pool;
    pool_record record;
    sc_definition definition;
    struct definition_state *state; /* NULL in version 1 */
    const struct series_kind *kind; /* NULL for an array */
    struct series_plan plan;
    uint64_t series_lines;
    char *placeholder; /* see sc_impl_series_open */
};

typedef struct sc_family pool_entry;

/* SC_OK, or the status that names what is wrong. */
sc_status sc_definition_check(const sc_definition *definition);

/* Whether release 1.0 could read such an entry. */
bool sc_definition_fits_version_1(const sc_definition *definition);

/* Checks the record, which may be of either version. */
sc_status sc_entry_read(sc_pool *pool, const pool_record *record, pool_entry *entry);
sc_status sc_entry_at(sc_pool *pool, uint32_t line, pool_entry *entry);

/* Finds or makes the name's one version 1 entry, which may turn out to have another definition. */
sc_status sc_entry_make_version_1(sc_pool *pool, const sc_definition *wanted, pool_entry *entry);

/* Finds or makes a definition in a name's index. A new one is not yet live. */
sc_status sc_entry_make(const pool_index *definitions, uint32_t name_line,
                        const sc_definition *wanted, pool_entry *entry);

/* The line of a version 2 entry's name, and the line after either version's record. */
uint32_t sc_entry_name_line(const pool_entry *entry);
uint64_t sc_entry_end(const pool_entry *entry);

/* NULL if the array has no cells yet, or they are not where they could be. */
uint64_t *sc_entry_cells_now(const pool_entry *entry);

/* A copy for the caller, who frees it with sc_family_free. */
sc_status sc_entry_handle(const pool_entry *entry, sc_family **handle);

/* Lines name records between processes, whether or not they have been removed since. */
SC_API uint32_t sc_impl_entry_line(const sc_family *entry);
SC_API sc_status sc_impl_entry_at(sc_pool *pool, uint32_t line, sc_family **entry);

SC_API const sc_definition *sc_impl_entry_definition(const sc_family *entry);

/* An array's cells: `cell_bytes` of them, aligned to a line. */
SC_API sc_status sc_impl_entry_cells(sc_family *entry, void **cells);

#endif
