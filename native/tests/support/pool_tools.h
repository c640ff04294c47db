/* Helpers for the tests of pools. Each ends the test if a call fails, unless it returns a status.
 */
#ifndef SC_POOL_TOOLS_H
#define SC_POOL_TOOLS_H

#include <sys/mman.h>
#include <unistd.h>

#include "base/siphash.h"
#include "check.h"
#include "pool/check.h"
#include "pool/define.h"
#include "pool/series.h"
#include "pool/snapshot.h"

/* Writes an empty pool of the given format version into an empty file, and opens it. Its hash key
 * is zero, so its layout is the same on every run. */
static inline sc_pool *pool_in(int file, uint64_t version, uint64_t max_bytes)
{
    union {
        char bytes[4096];
        struct pool_header header;
    } empty = {{0}};
    struct pool_identity *identity = &empty.header.identity;
    *identity = (struct pool_identity){.version = version, .max_bytes = max_bytes};
    memcpy(identity->magic, POOL_MAGIC, sizeof identity->magic);
    identity->checksum = sc_impl_siphash(0, 0, identity, offsetof(struct pool_identity, checksum));
    empty.header.allocation_pointer = FIRST_RECORD_LINE;
    empty.header.file_bytes = sizeof empty;

    sc_pool *pool;
    CHECK(write(file, &empty, sizeof empty) == sizeof empty);
    CHECK(sc_impl_pool_map_descriptor(file, false, &pool) == SC_OK);
    return pool;
}

static inline sc_pool *pool_of_version(uint64_t version)
{
    return pool_in(memfd_create("pool", 0), version, sc_pool_defaults().max_bytes);
}

/* Returns the number of samples in a snapshot of the pool. */
static inline size_t series_in(sc_pool *pool)
{
    sc_snapshot *snapshot;
    CHECK(sc_pool_snapshot(pool, false, &snapshot) == SC_OK);
    size_t size = sc_snapshot_size(snapshot);
    sc_snapshot_free(snapshot);
    return size;
}

/* Adds up a name's samples: counters' counts, gauges' values, and histograms' numbers of
 * observations. */
static inline double total_of(sc_pool *pool, const char *name)
{
    sc_snapshot *snapshot;
    sc_sample sample;
    double total = 0;
    CHECK(sc_pool_snapshot(pool, false, &snapshot) == SC_OK);
    for (size_t at = 0; sc_snapshot_sample(snapshot, at, &sample); at++)
        if (sample.name.size == strlen(name) && !memcmp(sample.name.bytes, name, sample.name.size))
            total += sample.counter ? sample.counter->value
                     : sample.gauge ? *sample.gauge
                                    : (double)sample.histogram->count;
    sc_snapshot_free(snapshot);
    return total;
}

/* Finds or creates the small array with this number, and returns the address of its first word. */
static inline uint64_t *cells_in(sc_pool *pool, unsigned key)
{
    char name[24];
    snprintf(name, sizeof name, "array %u", key);
    sc_request request = {{.kind = SC_ENTRY_ARRAY, .name = sc_text_of(name), .cell_bytes = 200},
                          .any_scheme = true};
    sc_family *array;
    void *cells;
    CHECK(sc_impl_entry_open(pool, &request, &array) == SC_OK);
    CHECK(sc_impl_entry_cells(array, &cells) == SC_OK);
    sc_family_free(array);
    return cells;
}

/* The variants of series whose memory is laid out, and cleared, in different ways. The first three
 * are counters, and SHARES is a gauge with a share for each process. */
enum variant { EXACT, REAL, PER_CPU, GAUGE, SHARES, HISTOGRAM, PER_CPU_HISTOGRAM, VARIANTS };

/* Finds or creates a family of that variant, with the one label "key". */
static inline sc_family *family_of_variant(sc_pool *pool, const char *name, enum variant variant)
{
    const char *labels[] = {"key"};
    sc_buckets buckets = sc_buckets_listed((const double[]){0.5, 2}, 2);
    sc_scheme scheme;
    sc_family *family;
    if (variant == PER_CPU || variant == PER_CPU_HISTOGRAM)
        sc_scheme_per_cpu(&scheme);
    else if (variant == REAL)
        sc_scheme_real(&scheme);
    else
        sc_scheme_exact(&scheme, 64);
    sc_combine combine = variant == SHARES ? SC_COMBINE_SUM : SC_COMBINE_NONE;
    CHECK((variant < GAUGE       ? sc_pool_family(pool, name, labels, 1, &scheme, "Help", &family)
           : variant < HISTOGRAM ? sc_pool_gauge_family(pool, name, labels, 1, combine,
                                                        variant == SHARES, "Help", &family)
                                 : sc_pool_histogram_family(pool, name, labels, 1, &buckets,
                                                            &scheme, "Help", &family)) == SC_OK);
    return family;
}

/* Raises the total of a series of any kind by one. */
static inline sc_status count_once(const sc_family *family, void *series)
{
    if (family->definition.kind == SC_ENTRY_GAUGE)
        return sc_gauge_add(series, 1);
    if (family->definition.kind == SC_ENTRY_HISTOGRAM)
        return sc_histogram_observe(series, 1);
    sc_counter_inc(series);
    return SC_OK;
}

/* Finds or creates the series with this label value. */
static inline void *series_named(sc_family *family, const char *key)
{
    void *series;
    CHECK(sc_impl_series_of(family, &(sc_text){key, strlen(key)}, 1, &series) == SC_OK);
    return series;
}

#endif
