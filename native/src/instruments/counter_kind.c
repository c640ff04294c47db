/* A counter, as a pool knows it. */
#include "instruments/counter.h"
#include "instruments/kind.h"
#include "schemes/scheme.h"

static sc_status check_plan(const struct series_plan *plan)
{
    return sc_scheme_is_valid(&plan->scheme) && plan->parameter_size == 0 ? SC_OK : SC_BAD_SCHEME;
}

static uint64_t size(const struct series_plan *plan)
{
    (void)plan;
    return sizeof(sc_counter);
}

static void make(void *series, const struct series_plan *plan)
{
    sc_counter_init(series, &plan->scheme);
}

static bool is_sound(const void *series, const struct series_plan *plan, struct sc_host *host,
                     struct line_checker *checker)
{
    (void)host, (void)checker;
    return sc_counter_is_sound(series, &plan->scheme);
}

static void clear(void *series, const struct series_plan *plan, struct sc_host *host,
                  const struct clearing *clearing)
{
    (void)plan, (void)host;
    if (is_still_clearing(clearing))
        sc_counter_clear(series);
}

static sc_status read_into(const void *series, const struct series_plan *plan, struct sc_host *host,
                           struct reading_sink *sink)
{
    (void)plan, (void)host;
    sc_reading *reading = sink->allocate(sink, sizeof *reading);
    if (reading == NULL)
        return SC_SYSTEM_ERROR;
    unsigned patience = 0;
    *reading =
        sink->lifetime ? sc_counter_read_lifetime(series, &patience) : sc_counter_read(series);
    return sink->add(sink, reading, NULL);
}

const struct series_kind sc_counter_kind = {.check_plan = check_plan,
                                            .size = size,
                                            .make = make,
                                            .is_sound = is_sound,
                                            .clear = clear,
                                            .read = read_into};
