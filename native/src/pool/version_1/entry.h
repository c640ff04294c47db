/* The records of version 1 entries: finding, reading and creating them. */
#ifndef SC_POOL_VERSION_1_ENTRY_H
#define SC_POOL_VERSION_1_ENTRY_H

#include "pool/definition.h"
#include "pool/index.h"

static inline bool is_version_1_file(const sc_pool *pool)
{
    return pool->identity.version == 1;
}

/* Returns the version 1 index, set up to look for keys of one domain. */
static inline pool_index version_1_index(sc_pool *pool, uint32_t domain)
{
    return (pool_index){.pool = pool,
                        .root = pool->header->version_1_root,
                        .root_bits = VERSION_1_ROOT_BITS,
                        .domain = domain,
                        .record_count = &pool->header->version_1_records};
}

/* Returns whether release 1.0 could read an entry with this definition. */
bool sc_version_1_can_store(const sc_definition *definition);

/* Finds a name's entry, live or removed. Returns SC_POOL_NOT_FOUND if it has none. */
sc_status sc_version_1_find_entry(sc_pool *pool, sc_text name, pool_record *record);

/* Finds or creates a name's entry. A new one is live. One that is found may have a definition other
 * than `wanted`. */
sc_status sc_version_1_make_entry(sc_pool *pool, const sc_definition *wanted, pool_record *record);

/* Reads an entry's definition, with its help, and the plan of its series. */
sc_status sc_version_1_read_entry(sc_pool *pool, const pool_record *record,
                                  sc_definition *definition, struct series_plan *plan);

/* Returns the address just past the record that this definition was read from. */
static inline const char *version_1_entry_end(const sc_definition *definition)
{
    return definition->help.bytes + definition->help.size;
}

/* Allocates the cells of an array in a version 1 file, whichever version its record has. */
sc_status sc_version_1_reserve_cells(sc_pool *pool, uint64_t lines, const pool_record *array);

#endif
