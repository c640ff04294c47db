/* Definitions: what a name in a pool stands for, such as a family of counters with certain labels
 * and a certain scheme. These are plain values. entry.h stores them in a pool. */
#ifndef SC_POOL_DEFINITION_H
#define SC_POOL_DEFINITION_H

#include "instruments/keys/key_counter.h"
#include "instruments/kind.h"
#include "scalable_counters/pool.h"

/* These numbers are stored in pool files. */
typedef enum sc_entry_kind {
    SC_ENTRY_COUNTER = 1, /* a counter without labels */
    SC_ENTRY_FAMILY = 2,  /* a family of counters */
    SC_ENTRY_ARRAY = 3,
    SC_ENTRY_GAUGE = 4,     /* with or without labels */
    SC_ENTRY_HISTOGRAM = 5, /* with or without labels */
    SC_ENTRY_KEYS = 6       /* a key counter, which is stored as an array: see key_counters.h */
} sc_entry_kind;

typedef struct sc_definition {
    uint32_t kind;  /* an sc_entry_kind */
    uint32_t arity; /* the number of labels, or of an array's axes */
    sc_text name;
    sc_text detail;      /* the label names as a list (text.h), or a uint64_t for each axis */
    sc_text parameters;  /* a histogram's buckets, a gauge's way of combining, or a table's sizes */
    sc_text client_type; /* the type that it stands for in another library, such as a summary */
    sc_text help;        /* belongs to the name, so it does not tell definitions apart */
    sc_scheme scheme;
    uint64_t cell_bytes; /* the size of an array's cells or a key counter's table, or else 0 */
} sc_definition;

/* What a caller asks a pool for. */
typedef struct sc_request {
    sc_definition definition;
    /* Accept whichever scheme, or parameters, the name already has. A new definition gets the
     * default for its kind. */
    bool any_scheme, any_parameters;
    bool redefine; /* if the name has another definition, add this one instead of failing */
    /* What a request for a key counter asked for, before sc_request_complete_keys filled it in. */
    sc_key_parameters asked_of_keys;
} sc_request;

/* Completes a request for a key counter, in whose parameters a 0 accepts what the name has. A new
 * definition gets the default there, and `storage` holds those parameters. */
sc_status sc_request_complete_keys(sc_request *request, sc_key_parameters *storage);

/* Copies a key counter's parameters. Returns false unless they are valid, and fit its cell_bytes.
 */
bool sc_definition_key_parameters(const sc_definition *definition, sc_key_parameters *parameters);

/* Returns SC_OK if the definition is valid, or else the status that names what is wrong with it.
 * `plan` is its sc_definition_plan. */
sc_status sc_definition_check(const sc_definition *definition, const struct series_plan *plan);

/* Returns what the series of this definition have in common, on a machine with this many
 * processors. */
struct series_plan sc_definition_plan(const sc_definition *definition, uint32_t processors);

/* Returns the functions that handle its series, or NULL for an array, a key counter or an unknown
 * kind. */
const struct series_kind *sc_definition_series_kind(const sc_definition *definition);

/* Returns whether an existing definition of the requested name satisfies the request. */
bool sc_request_matches(const sc_request *request, const sc_definition *existing);

#endif
