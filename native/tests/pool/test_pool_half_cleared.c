/*
 * A snapshot never shows a series that is half cleared.
 *
 * One page in the middle of a large histogram is made unreadable. The snapshot faults on it after
 * it has read the first buckets, and the fault's handler removes the series and lets it go on.
 *
 * It calls only what the library exports, so that the Python suite can run it too.
 */
#include <signal.h>

#include "pool_tools.h"

static const sc_text KEY = {"a", 1};

static sc_family *family;
static char *guarded_page;
static size_t page_bytes;
static volatile sig_atomic_t removals;

static void remove_the_series(int signal_number)
{
    (void)signal_number;
    CHECK(removals++ == 0);
    CHECK(mprotect(guarded_page, page_bytes, PROT_READ | PROT_WRITE) == 0);
    CHECK(sc_family_remove(family, &KEY, 1) == SC_OK);
}

/* Makes the family, and a series with one value in each bucket. */
static sc_histogram *filled_histogram(sc_pool *pool, size_t bucket_count)
{
    double *bounds = malloc(bucket_count * sizeof *bounds);
    CHECK(bounds != NULL);
    for (size_t bucket = 0; bucket < bucket_count; bucket++)
        bounds[bucket] = (double)bucket;
    sc_buckets buckets = sc_buckets_listed(bounds, bucket_count);
    const char *labels[] = {"key"};
    sc_histogram *histogram;
    CHECK(sc_pool_histogram_family(pool, "f", labels, 1, &buckets, NULL, "", &family) == SC_OK);
    CHECK(sc_family_histogram(family, &KEY, 1, &histogram) == SC_OK);
    CHECK(sc_histogram_observe_many(histogram, bounds, bucket_count) == SC_OK);
    free(bounds);
    return histogram;
}

int main(void)
{
    page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    size_t bucket_count = 4 * page_bytes / sizeof(uint64_t);
    sc_pool *pool = pool_of_version(2);
    char *start = (char *)filled_histogram(pool, bucket_count);
    CHECK_NEAR(total_of(pool, "f"), bucket_count, 0);

    guarded_page = start + 2 * page_bytes - (uintptr_t)start % page_bytes;
    CHECK(sigaction(SIGSEGV, &(struct sigaction){.sa_handler = remove_the_series}, NULL) == 0);
    CHECK(mprotect(guarded_page, page_bytes, PROT_NONE) == 0);
    CHECK(series_in(pool) == 0);
    CHECK(removals == 1);
    sc_family_free(family);
    sc_pool_close(pool);
    return 0;
}
