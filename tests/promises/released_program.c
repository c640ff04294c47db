/* A program as it was built against release 1.0: `released_program POOL`. */
#include <scalable_counters.h>
#include <stdio.h>

enum { EVENTS = 100000 };

static bool is_near(sc_reading reading, const sc_scheme *scheme)
{
    double error = reading.value - EVENTS, allowed = 6 * sc_scheme_stddev(scheme, EVENTS);
    return -allowed <= error && error <= allowed;
}

static bool counts_in(const sc_scheme *scheme)
{
    sc_counter *shared = sc_counter_new(scheme);
    sc_local_counter *local = sc_local_counter_new(scheme);
    for (int event = 0; event < EVENTS; event++) {
        sc_counter_inc(shared);
        if (local != NULL)
            sc_local_counter_inc(local);
    }
    bool right = is_near(sc_counter_reset(shared), scheme) && sc_counter_read(shared).value == 0 &&
                 (local != NULL ? is_near(sc_local_counter_read(local), scheme)
                                : scheme->kind == SC_ADAPTIVE);
    sc_counter_free(shared);
    sc_local_counter_free(local);
    return right;
}

int main(int count, char **words)
{
    sc_seed(1);
    sc_scheme schemes[7];
    sc_scheme_exact(&schemes[0], 64);
    sc_scheme_adaptive(&schemes[1], 0.01, 1);
    sc_scheme_morris(&schemes[2], 1.01, 16);
    sc_scheme_csuros(&schemes[3], 2048, 2, 16);
    sc_scheme_dlm_probability(&schemes[4], 5000);
    sc_scheme_dlm_float(&schemes[5], 14, 1 << 14, 32, false);
    sc_scheme_sampled(&schemes[6], 0.25, 32);
    for (int index = 0; index < 7; index++)
        if (!counts_in(&schemes[index]))
            return 10 + index;

    sc_pool_options options = sc_pool_defaults();
    sc_pool *pool;
    sc_family *family;
    sc_counter *lone, *series;
    const char *labels[] = {"route"};
    sc_text route = sc_text_of("/cart");
    if (count != 2 || sc_pool_open_path(words[1], &options, &pool) != SC_OK ||
        sc_pool_counter(pool, "lone", NULL, &lone) != SC_OK ||
        sc_pool_family(pool, "requests", labels, 1, &schemes[0], "Served.", &family) != SC_OK ||
        sc_family_labels(family, &route, 1, &series) != SC_OK)
        return 1;
    for (int event = 0; event < 1000; event++) {
        sc_counter_inc(lone);
        sc_counter_inc(series);
    }
    puts(sc_status_text(sc_pool_counter(pool, "requests", NULL, &lone)));
    sc_family_free(family);
    sc_pool_close(pool);
    return 0;
}
