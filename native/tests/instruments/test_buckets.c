/* Tables of buckets: the same on every machine, and safe whatever a file holds. */
#include "base/siphash.h"
#include "check.h"
#include "instruments/histogram/histogram.h"

static const double listed[] = {-INFINITY, -2, 0, 0.005, 0.1, 1, 1 + 1e-9, 10};

/* A table is a part of its definition's key, so new code must match old pools exactly.
 */
static void has_hash(sc_buckets buckets, uint64_t hash)
{
    void *table;
    size_t size;
    CHECK(sc_impl_buckets_parameters(&buckets, &table, &size) == SC_OK);
    uint64_t found = sc_impl_siphash(0, 0, table, size);
    if (found != hash)
        FAIL("the table's hash is 0x%016llx", (unsigned long long)found);
    free(table);
}

static void use_if_valid(const void *table, size_t size)
{
    static const double values[] = {-INFINITY, -1, -0.0, 0, 1e-310, 0.3, 1, 3, 1e308, INFINITY};
    enum { COUNT = sizeof values / sizeof *values };
    sc_histogram *histogram;
    if (sc_impl_histogram_new(table, size, NULL, &histogram) != SC_OK)
        return;
    for (size_t at = 0; at < COUNT; at++)
        CHECK(sc_histogram_observe(histogram, values[at]) == SC_OK);
    CHECK(sc_histogram_observe_many(histogram, values, COUNT) == SC_OK);
    uint64_t *counts = calloc(sc_histogram_size(histogram), sizeof *counts);
    sc_histogram_reading reading = sc_histogram_read(histogram, counts);
    sc_quantile median;
    CHECK(reading.count == 2 * COUNT && sc_histogram_quantile(&reading, 0.5, &median) == SC_OK);
    CHECK(sc_impl_buckets_of(table).exponential == reading.exponential);
    free(counts);
    sc_histogram_free(histogram);
}

static void survives_any_damaged_bit(sc_buckets buckets)
{
    void *table;
    size_t size;
    CHECK(sc_impl_buckets_parameters(&buckets, &table, &size) == SC_OK);
    CHECK(sc_impl_buckets_are_valid(table, size) && !sc_impl_buckets_are_valid(table, size - 8));
    for (size_t bit = 0; bit < 8 * size; bit++) {
        ((unsigned char *)table)[bit / 8] ^= 1 << bit % 8;
        use_if_valid(table, size);
        ((unsigned char *)table)[bit / 8] ^= 1 << bit % 8;
    }
    free(table);
}

static void names_what_is_wrong(void)
{
    sc_histogram *histogram;
    sc_scheme scheme;
    sc_buckets buckets = sc_buckets_listed(NULL, 1);
    CHECK(sc_histogram_new(&buckets, NULL, &histogram) == SC_BAD_BOUNDS);
    CHECK(sc_histogram_new(NULL, &(sc_scheme){0}, &histogram) == SC_BAD_SCHEME);
    CHECK(sc_scheme_exact(&scheme, 32) == SC_OK);
    CHECK(sc_histogram_new(NULL, &scheme, &histogram) == SC_BAD_HISTOGRAM_SCHEME);

    CHECK(sc_histogram_new(NULL, NULL, &histogram) == SC_OK);
    uint64_t counts[322];
    CHECK(sc_histogram_size(histogram) == 322);
    CHECK(sc_histogram_observe(histogram, NAN) == SC_BAD_VALUE);
    CHECK(sc_histogram_observe_many(histogram, (double[]){1, NAN}, 2) == SC_BAD_VALUE);
    CHECK(sc_histogram_observe_many(histogram, NULL, 0) == SC_OK);
    sc_histogram_reading reading = sc_histogram_read(histogram, counts);
    CHECK(reading.count == 0 && reading.sum == 0);
    CHECK(sc_histogram_quantile(&reading, NAN, &(sc_quantile){0}) == SC_BAD_QUANTILE);
    sc_histogram_free(histogram);
}

int main(void)
{
    RUN(has_hash(sc_buckets_exponential(0.05, 1e-6, 1e6), 0xd6133d7b38aa3632));
    RUN(has_hash(sc_buckets_exponential(1e-4, 0.5, 3), 0xb674c3c1643e7aa2));
    RUN(has_hash(sc_buckets_listed(listed, 8), 0x3c6892c6a925f210));
    RUN(survives_any_damaged_bit(sc_buckets_exponential(0.2, 0.1, 10)));
    RUN(survives_any_damaged_bit(sc_buckets_listed(listed, 8)));
    RUN(survives_any_damaged_bit(sc_buckets_listed(NULL, 0)));
    RUN(names_what_is_wrong());
    return 0;
}
