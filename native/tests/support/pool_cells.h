#ifndef SC_POOL_CELLS_H
#define SC_POOL_CELLS_H

#include "check.h"
#include "pool/entry.h"

/* Finds or creates a small array, and returns its first word. */
static inline uint64_t *cells_in(sc_pool *pool, unsigned key)
{
    char name[24];
    snprintf(name, sizeof name, "array %u", key);
    sc_definition wanted = {.kind = SC_ENTRY_ARRAY, .name = sc_text_of(name), .cell_bytes = 200};
    sc_family *array;
    void *cells;
    CHECK(sc_impl_entry_open(pool, &wanted, &array) == SC_OK);
    CHECK(sc_impl_entry_cells(array, &cells) == SC_OK);
    sc_family_free(array);
    return cells;
}

#endif
