#include "pool/definition.h"

#include "pool/text.h"
#include "schemes/scheme.h"

const struct series_kind *sc_definition_series_kind(const sc_definition *definition)
{
    switch (definition->kind) {
    case SC_ENTRY_COUNTER:
    case SC_ENTRY_FAMILY:
        return &sc_counter_kind;
    case SC_ENTRY_GAUGE:
        return &sc_gauge_kind;
    case SC_ENTRY_HISTOGRAM:
        return &sc_histogram_kind;
    }
    return NULL;
}

struct series_plan sc_definition_plan(const sc_definition *definition, uint32_t processors)
{
    return (struct series_plan){.scheme = definition->scheme,
                                .parameters = definition->parameters.bytes,
                                .parameter_size = definition->parameters.size,
                                .processors = processors};
}

static sc_status check_array(const sc_definition *definition)
{
    if (definition->detail.size != definition->arity * sizeof(uint64_t))
        return SC_BAD_TEXT;
    return sc_scheme_is_valid(&definition->scheme) ? SC_OK : SC_BAD_SCHEME;
}

bool sc_definition_key_parameters(const sc_definition *definition, sc_key_parameters *parameters)
{
    if (definition->parameters.size != sizeof *parameters)
        return false;
    memcpy(parameters, definition->parameters.bytes, sizeof *parameters);
    return sc_key_parameters_check(parameters->capacity, parameters->key_bytes) == SC_OK &&
           sc_key_table_bytes(*parameters) == definition->cell_bytes;
}

static sc_status check_keys(const sc_definition *definition)
{
    sc_key_parameters parameters;
    return definition->arity == 0 && sc_definition_key_parameters(definition, &parameters)
               ? check_array(definition)
               : SC_BAD_CAPACITY;
}

sc_status sc_request_complete_keys(sc_request *request, sc_key_parameters *storage)
{
    sc_definition *wanted = &request->definition;
    sc_key_parameters *asked = &request->asked_of_keys;
    if (wanted->parameters.size != sizeof *asked)
        return SC_BAD_CAPACITY;
    memcpy(asked, wanted->parameters.bytes, sizeof *asked);
    *storage = (sc_key_parameters){asked->capacity ? asked->capacity : SC_DEFAULT_KEY_CAPACITY,
                                   asked->key_bytes ? asked->key_bytes : SC_DEFAULT_KEY_BYTES};
    wanted->parameters = (sc_text){(const char *)storage, sizeof *storage};
    wanted->cell_bytes = sc_key_table_bytes(*storage);
    sc_scheme_exact(&wanted->scheme, 8); /* to be stored as an array, it must have a scheme */
    request->any_scheme = request->any_parameters = true;
    return sc_key_parameters_check(storage->capacity, storage->key_bytes);
}

static bool matches_keys(sc_key_parameters asked, const sc_definition *existing)
{
    sc_key_parameters has;
    return existing->kind == SC_ENTRY_KEYS && sc_definition_key_parameters(existing, &has) &&
           (asked.capacity == 0 || asked.capacity == has.capacity) &&
           (asked.key_bytes == 0 || asked.key_bytes == has.key_bytes);
}

static sc_status check_instrument(const sc_definition *definition, const struct series_plan *plan)
{
    const struct series_kind *kind = sc_definition_series_kind(definition);
    if (kind == NULL || definition->cell_bytes != 0 ||
        !sc_text_list_is_valid(definition->detail, definition->arity, SC_MAX_NAME))
        return SC_BAD_TEXT;
    return sc_text_list_repeats(definition->detail) ? SC_BAD_LABEL_NAMES : kind->check_plan(plan);
}

sc_status sc_definition_check(const sc_definition *definition, const struct series_plan *plan)
{
    if (!sc_text_is_valid(definition->name, SC_MAX_NAME) ||
        !sc_text_is_valid(definition->client_type, SC_MAX_TEXT) ||
        !sc_text_is_valid(definition->help, SC_MAX_TEXT) ||
        definition->parameters.size > MAX_PARAMETER_BYTES)
        return SC_BAD_TEXT;
    if (definition->arity > (definition->kind == SC_ENTRY_COUNTER ? 0 : SC_MAX_LABELS))
        return SC_BAD_LABEL_NAMES;
    if (definition->kind == SC_ENTRY_KEYS)
        return check_keys(definition);
    return definition->kind == SC_ENTRY_ARRAY ? check_array(definition)
                                              : check_instrument(definition, plan);
}

bool sc_request_matches(const sc_request *request, const sc_definition *existing)
{
    const sc_definition *wanted = &request->definition;
    if (wanted->kind == SC_ENTRY_KEYS)
        return matches_keys(request->asked_of_keys, existing);
    return wanted->kind == existing->kind && same_text(wanted->detail, existing->detail) &&
           same_text(wanted->client_type, existing->client_type) &&
           wanted->cell_bytes == existing->cell_bytes &&
           (request->any_scheme || sc_scheme_equal(&wanted->scheme, &existing->scheme)) &&
           (request->any_parameters || same_text(wanted->parameters, existing->parameters));
}
