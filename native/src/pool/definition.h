/* Definitions: what a name in a pool stands for, such as a family of counters with certain labels
 * and a certain scheme. These are plain values. entry.h stores them in a pool. */
#ifndef SC_POOL_DEFINITION_H
#define SC_POOL_DEFINITION_H

#include "instruments/kind.h"
#include "scalable_counters/pool.h"

/* These numbers are stored in pool files. */
typedef enum sc_entry_kind {
    SC_ENTRY_COUNTER = 1, /* a counter without labels */
    SC_ENTRY_FAMILY = 2,  /* a family of counters */
    SC_ENTRY_ARRAY = 3,
    SC_ENTRY_GAUGE = 4,    /* with or without labels */
    SC_ENTRY_HISTOGRAM = 5 /* with or without labels */
} sc_entry_kind;

typedef struct sc_definition {
    uint32_t kind;  /* an sc_entry_kind */
    uint32_t arity; /* the number of labels, or of an array's axes */
    sc_text name;
    sc_text detail;      /* the label names as a list (text.h), or a uint64_t for each axis */
    sc_text parameters;  /* a histogram's buckets, or how a gauge combines its shares */
    sc_text client_type; /* the type that it stands for in another library, such as a summary */
    sc_text help;        /* belongs to the name, so it does not tell definitions apart */
    sc_scheme scheme;
    uint64_t cell_bytes; /* the size of all of an array's cells, and 0 for other kinds */
} sc_definition;

/* What a caller asks a pool for. */
typedef struct sc_request {
    sc_definition definition;
    /* Accept whichever scheme, or parameters, the name already has. A new definition gets the
     * default for its kind. */
    bool any_scheme, any_parameters;
    bool redefine; /* if the name has another definition, add this one instead of failing */
} sc_request;

/* Returns SC_OK if the definition is valid, or else the status that names what is wrong with it.
 * `plan` is its sc_definition_plan. */
sc_status sc_definition_check(const sc_definition *definition, const struct series_plan *plan);

/* Returns what the series of this definition have in common, on a machine with this many
 * processors. */
struct series_plan sc_definition_plan(const sc_definition *definition, uint32_t processors);

/* Returns the functions that handle its series, or NULL for an array or an unknown kind. */
const struct series_kind *sc_definition_series_kind(const sc_definition *definition);

/* Returns whether an existing definition of the requested name satisfies the request. */
bool sc_request_matches(const sc_request *request, const sc_definition *existing);

#endif
