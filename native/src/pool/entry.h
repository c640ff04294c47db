/* Entries, the named things in a pool, and the series in them. */
#ifndef SC_POOL_ENTRY_H
#define SC_POOL_ENTRY_H

#include "pool/index.h"

/* These numbers are stored in pool files. */
typedef enum sc_entry_kind {
    SC_ENTRY_COUNTER = 1,
    SC_ENTRY_FAMILY = 2,
    SC_ENTRY_ARRAY = 3
} sc_entry_kind;

typedef struct sc_definition {
    uint32_t kind;
    uint32_t arity; /* how many labels, or axes */
    sc_text name;
    sc_text detail; /* the label names as a list (text.h), or the shape as 64-bit numbers */
    sc_text help;
    sc_scheme scheme; /* in a request, all zero for "the one that it has" */
    uint64_t cell_bytes;
} sc_definition;

/* A handle on an entry of any kind; the public header shows it only for families. */
struct sc_family {
    sc_counter unseen; /* takes the events once the entry has been removed */
    sc_pool *pool;
    pool_record record;
    sc_definition definition;
};

/* Finds or creates an entry. */
SC_API sc_status sc_impl_entry_open(sc_pool *pool, const sc_definition *wanted, sc_family **entry);

/* Finds the live entry of this name, whatever it is. */
SC_API sc_status sc_impl_entry_named(sc_pool *pool, sc_text name, sc_family **entry);

/* Lines name records between processes, whether or not they have been removed since. */
SC_API uint32_t sc_impl_entry_line(const sc_family *entry);
SC_API sc_status sc_impl_entry_at(sc_pool *pool, uint32_t line, sc_family **entry);
SC_API uint32_t sc_impl_series_line(const sc_family *entry, const sc_counter *counter);
SC_API sc_status sc_impl_series_at(sc_family *entry, uint32_t line, sc_counter **counter);

SC_API const sc_definition *sc_impl_entry_definition(const sc_family *entry);
SC_API sc_status sc_impl_entry_remove(sc_family *entry);

/* An array's cells: `cell_bytes` of them, aligned to a line. */
SC_API sc_status sc_impl_entry_cells(sc_family *entry, void **cells);

/* sc_family_labels and sc_family_remove, with the values already made into a list. */
SC_API sc_status sc_impl_series_open(sc_family *entry, sc_text values, sc_counter **counter);
SC_API sc_status sc_impl_series_remove(sc_family *entry, sc_text values);

/* Whether a counter that sc_impl_series_open gave is still the one that it would give. */
static inline bool sc_series_is_current(const sc_family *entry, const sc_counter *counter)
{
    const struct record_header *header = (const struct record_header *)(counter + 1);
    return counter != &entry->unseen && SC_IMPL_LOAD(&header->status) == LIVE;
}

/* These check what they read. */
sc_status sc_entry_read(sc_pool *pool, const pool_record *record, sc_definition *definition);
sc_status sc_series_read(const pool_record *record, const sc_definition *definition,
                         sc_counter **counter);

/* Removes every series of an entry. */
sc_status sc_series_remove_all(sc_family *entry);

/* A removed entry can have a live series, made by a process that had just seen the entry live. */
bool sc_series_all_removed(sc_family *entry);

#endif
