/* The functions of scalable_counters/pool.h that open a pool and its instruments. Most turn their
 * arguments into an sc_request, and pass it to define.c. */
#include "instruments/gauge/gauge.h"
#include "instruments/histogram/buckets.h"
#include "pool/check.h"
#include "pool/define.h"
#include "pool/key_counters.h"
#include "pool/limit.h"
#include "pool/series.h"
#include "pool/text.h"

static sc_status open_checked(const char *path, bool follow_links, const sc_pool_options *options,
                              sc_pool **pool)
{
    sc_pool_options chosen = options != NULL ? *options : sc_pool_defaults();
    sc_pool *mapped;
    TRY(sc_impl_pool_map_path(path, follow_links, &chosen, &mapped));
    sc_status status = sc_impl_pool_check(mapped);
    if (status == SC_OK)
        *pool = mapped;
    else
        sc_pool_close(mapped);
    return status;
}

sc_status sc_pool_open(const char *name, const sc_pool_options *options, sc_pool **pool)
{
    char path[SC_POOL_PATH_SIZE];
    TRY(sc_impl_pool_path_of(name, path));
    return open_checked(path, false, options, pool);
}

sc_status sc_pool_open_path(const char *path, const sc_pool_options *options, sc_pool **pool)
{
    return open_checked(path, true, options, pool);
}

void sc_pool_set_redefine(sc_pool *pool, bool redefine)
{
    __atomic_store_n(&pool->redefine, redefine, __ATOMIC_RELAXED);
}

sc_status sc_pool_remove(sc_pool *pool, const char *name)
{
    return sc_impl_name_remove(pool, sc_text_of(name));
}

sc_status sc_pool_describe(sc_pool *pool, const char *name, const char *help)
{
    return sc_name_describe(pool, sc_text_of(name), sc_text_of(help));
}

/* Helpers for every kind of instrument */

static sc_request request_for(sc_pool *pool, sc_entry_kind kind, const char *name,
                              const sc_scheme *scheme)
{
    sc_request request = {.definition = {.kind = kind, .name = sc_text_of(name)},
                          .any_scheme = scheme == NULL,
                          .redefine = __atomic_load_n(&pool->redefine, __ATOMIC_RELAXED)};
    if (scheme != NULL)
        request.definition.scheme = *scheme;
    return request;
}

static sc_status open_unlabelled(sc_pool *pool, const sc_request *request, void **series)
{
    sc_family *entry;
    TRY(sc_impl_unlabelled_open(pool, request, &entry, series));
    sc_family_free(entry);
    return SC_OK;
}

static sc_status open_family(sc_pool *pool, sc_request *request, const char *const *label_names,
                             size_t label_count, const char *help, sc_family **family)
{
    if (label_count > SC_MAX_LABELS)
        return SC_BAD_LABEL_NAMES;
    sc_text names[SC_MAX_LABELS] = {{0}};
    for (size_t index = 0; index < label_count; index++)
        names[index] = sc_text_of(label_names[index]);

    sc_definition *wanted = &request->definition;
    wanted->arity = (uint32_t)label_count;
    wanted->help = sc_text_of(help != NULL ? help : "");
    TRY(sc_text_join(names, label_count, &wanted->detail));
    return free_and_return(wanted->detail, sc_impl_entry_open(pool, request, family));
}

static sc_status open_series(sc_family *family, const struct series_kind *kind,
                             const sc_text *values, size_t value_count, void **series)
{
    if (family->kind != kind)
        return SC_POOL_MISMATCH;
    sc_text list;
    sc_overflow overflow;
    TRY(sc_impl_series_key(family, values, value_count, &list));
    return free_and_return(list, sc_impl_series_admit(family, list, series, &overflow));
}

/* Counters */

sc_status sc_pool_counter(sc_pool *pool, const char *name, const sc_scheme *scheme,
                          sc_counter **counter)
{
    sc_request request = request_for(pool, SC_ENTRY_COUNTER, name, scheme);
    void *series;
    TRY(open_unlabelled(pool, &request, &series));
    *counter = series;
    return SC_OK;
}

sc_status sc_pool_family(sc_pool *pool, const char *name, const char *const *label_names,
                         size_t label_count, const sc_scheme *scheme, const char *help,
                         sc_family **family)
{
    sc_request request = request_for(pool, SC_ENTRY_FAMILY, name, scheme);
    return open_family(pool, &request, label_names, label_count, help, family);
}

sc_status sc_family_labels(sc_family *family, const sc_text *values, size_t value_count,
                           sc_counter **counter)
{
    void *series;
    TRY(open_series(family, &sc_counter_kind, values, value_count, &series));
    *counter = series;
    return SC_OK;
}

/* Gauges */

static sc_gauge_parameters gauge_parameters(sc_combine combine, bool keep_dead)
{
    /* An invalid `combine` must not become a valid one by being truncated to a byte. */
    return (sc_gauge_parameters){.combine =
                                     combine <= SC_COMBINE_EACH ? (uint8_t)combine : UINT8_MAX,
                                 .keep_dead = keep_dead};
}

static sc_request gauge_request(sc_pool *pool, const char *name,
                                const sc_gauge_parameters *parameters)
{
    sc_request request = request_for(pool, SC_ENTRY_GAUGE, name, NULL);
    request.definition.parameters = (sc_text){(const char *)parameters, sizeof *parameters};
    return request;
}

sc_status sc_pool_gauge(sc_pool *pool, const char *name, sc_combine combine, bool keep_dead,
                        sc_gauge **gauge)
{
    sc_gauge_parameters parameters = gauge_parameters(combine, keep_dead);
    sc_request request = gauge_request(pool, name, &parameters);
    void *series;
    TRY(open_unlabelled(pool, &request, &series));
    *gauge = series;
    return SC_OK;
}

sc_status sc_pool_gauge_family(sc_pool *pool, const char *name, const char *const *label_names,
                               size_t label_count, sc_combine combine, bool keep_dead,
                               const char *help, sc_family **family)
{
    sc_gauge_parameters parameters = gauge_parameters(combine, keep_dead);
    sc_request request = gauge_request(pool, name, &parameters);
    return open_family(pool, &request, label_names, label_count, help, family);
}

sc_status sc_family_gauge(sc_family *family, const sc_text *values, size_t value_count,
                          sc_gauge **gauge)
{
    void *series;
    TRY(open_series(family, &sc_gauge_kind, values, value_count, &series));
    *gauge = series;
    return SC_OK;
}

/* Histograms */

/* Fills in a request for a histogram. The caller frees its definition's parameters. */
static sc_status histogram_request(sc_pool *pool, const char *name, const sc_buckets *buckets,
                                   const sc_scheme *scheme, sc_request *request)
{
    *request = request_for(pool, SC_ENTRY_HISTOGRAM, name, scheme);
    request->any_parameters = buckets == NULL;
    void *parameters = NULL;
    if (buckets != NULL)
        TRY(sc_impl_buckets_parameters(buckets, &parameters, &request->definition.parameters.size));
    request->definition.parameters.bytes = parameters;
    return SC_OK;
}

sc_status sc_pool_histogram(sc_pool *pool, const char *name, const sc_buckets *buckets,
                            const sc_scheme *scheme, sc_histogram **histogram)
{
    sc_request request;
    void *series;
    TRY(histogram_request(pool, name, buckets, scheme, &request));
    TRY(free_and_return(request.definition.parameters, open_unlabelled(pool, &request, &series)));
    *histogram = series;
    return SC_OK;
}

sc_status sc_pool_histogram_family(sc_pool *pool, const char *name, const char *const *label_names,
                                   size_t label_count, const sc_buckets *buckets,
                                   const sc_scheme *scheme, const char *help, sc_family **family)
{
    sc_request request;
    TRY(histogram_request(pool, name, buckets, scheme, &request));
    return free_and_return(request.definition.parameters,
                           open_family(pool, &request, label_names, label_count, help, family));
}

sc_status sc_family_histogram(sc_family *family, const sc_text *values, size_t value_count,
                              sc_histogram **histogram)
{
    void *series;
    TRY(open_series(family, &sc_histogram_kind, values, value_count, &series));
    *histogram = series;
    return SC_OK;
}

/* Key counters */

sc_status sc_pool_key_counter(sc_pool *pool, const char *name, size_t capacity, size_t key_bytes,
                              sc_key_counter **counter)
{
    TRY(sc_key_parameters_check(capacity ? capacity : 1, key_bytes ? key_bytes : 1));
    sc_key_parameters parameters = {(uint32_t)capacity, (uint32_t)key_bytes};
    sc_request request = request_for(pool, SC_ENTRY_KEYS, name, NULL);
    request.definition.parameters = (sc_text){(const char *)&parameters, sizeof parameters};
    sc_family *entry;
    TRY(sc_impl_entry_open(pool, &request, &entry));
    sc_status status = sc_impl_entry_key_counter(entry, counter);
    sc_family_free(entry);
    return status;
}
