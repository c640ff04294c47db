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
    return definition->kind == SC_ENTRY_ARRAY ? check_array(definition)
                                              : check_instrument(definition, plan);
}

bool sc_request_matches(const sc_request *request, const sc_definition *existing)
{
    const sc_definition *wanted = &request->definition;
    return wanted->kind == existing->kind && same_text(wanted->detail, existing->detail) &&
           same_text(wanted->client_type, existing->client_type) &&
           wanted->cell_bytes == existing->cell_bytes &&
           (request->any_scheme || sc_scheme_equal(&wanted->scheme, &existing->scheme)) &&
           (request->any_parameters || same_text(wanted->parameters, existing->parameters));
}
