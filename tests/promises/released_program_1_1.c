/* A program that uses what release 1.1 added, as it was built then: `released_program POOL`. */
#include <scalable_counters.h>
#include <stdio.h>
#include <stdlib.h>

#define MUST(call)                                                                                 \
    if ((call) != SC_OK)                                                                           \
    exit(__LINE__)

static void fill(sc_pool *pool)
{
    sc_scheme per_cpu, real;
    sc_scheme_per_cpu(&per_cpu);
    sc_scheme_real(&real);
    const double bounds[] = {1, 10};
    sc_buckets listed = sc_buckets_listed(bounds, 2);
    const char *labels[] = {"route"};
    sc_text route = sc_text_of("/cart");

    sc_counter *events, *seconds;
    sc_gauge *level;
    sc_family *family;
    sc_histogram *sizes;
    MUST(sc_pool_counter(pool, "events", &per_cpu, &events));
    MUST(sc_pool_counter(pool, "seconds", &real, &seconds));
    MUST(sc_pool_gauge(pool, "level", SC_COMBINE_SUM, true, &level));
    MUST(sc_pool_histogram_family(pool, "sizes", labels, 1, &listed, &per_cpu, "", &family));
    MUST(sc_family_histogram(family, &route, 1, &sizes));
    for (int event = 0; event < 1000; event++) {
        sc_counter_inc(events);
        sc_counter_inc(seconds);
        MUST(sc_gauge_add(level, 0.5));
        MUST(sc_histogram_observe(sizes, 5));
    }
    sc_family_free(family);
}

/* The library fills in these structures, so this shows that their layouts have not changed. */
static void print(const sc_sample *sample)
{
    printf("%.*s", (int)sample->name.size, sample->name.bytes);
    for (size_t at = 0; at < sample->label_count; at++)
        printf(" %.*s", (int)sample->labels[at].value.size, sample->labels[at].value.bytes);
    if (sample->counter != NULL) {
        printf(" %g\n", sample->counter->value);
    } else if (sample->gauge != NULL) {
        printf(" %g\n", *sample->gauge);
    } else {
        sc_quantile median;
        MUST(sc_histogram_quantile(sample->histogram, 0.5, &median));
        printf(" %g %g %g\n", sample->histogram->sum, median.low, median.high);
    }
}

int main(int count, char **words)
{
    sc_pool_options options = sc_pool_defaults();
    sc_pool *pool;
    sc_snapshot *snapshot;
    sc_sample sample;
    if (count != 2)
        return 1;
    MUST(sc_pool_open_path(words[1], &options, &pool));
    fill(pool);
    MUST(sc_pool_snapshot(pool, false, &snapshot));
    for (size_t index = 0; sc_snapshot_sample(snapshot, index, &sample); index++)
        print(&sample);
    sc_snapshot_free(snapshot);
    sc_pool_close(pool);
    return 0;
}
