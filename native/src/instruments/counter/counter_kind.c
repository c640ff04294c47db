/* The functions through which a pool makes, checks, clears and reads a counter. See kind.h. */
#include "base/words.h"
#include "instruments/counter/counter.h"
#include "instruments/counter/counter_reading.h"
#include "instruments/counter/counter_version_1.h"
#include "instruments/counter/real_count.h"
#include "instruments/counter/uncertainty.h"
#include "instruments/counter/whole_count.h"
#include "instruments/kind.h"
#include "instruments/per_cpu.h"
#include "schemes/scheme.h"

static sc_status check_plan(const struct series_plan *plan)
{
    if (!sc_scheme_is_valid(&plan->scheme) || plan->parameter_size != 0)
        return SC_BAD_SCHEME;
    bool has_cells = plan->processors >= 1 && plan->processors <= SC_MAX_PROCESSORS;
    return plan->scheme.kind != SC_PER_CPU || has_cells ? SC_OK : SC_BAD_SCHEME;
}

static bool gate_fits(uint32_t gate, const sc_scheme *scheme)
{
    if (scheme->kind == SC_ADAPTIVE)
        return gate < SC_MAX_STEP && (gate & (gate + 1)) == 0;
    return gate == (is_probabilistic(scheme) ? SC_IMPL_PROBABILISTIC : 0);
}

static bool layout_fits(const sc_counter *counter, const struct series_plan *plan)
{
    uint16_t layout = LOAD(&counter->layout);
    if (plan->scheme.kind == SC_PER_CPU)
        return layout == LAYOUT_PER_CPU && counter->processors == plan->processors;
    if (is_probabilistic(&plan->scheme))
        return layout == LAYOUT_PROBABILISTIC;
    return layout == LAYOUT_WHOLE || layout == LAYOUT_WHOLE_FULL;
}

static bool is_valid(const void *series, const struct series_plan *plan,
                     struct sc_pool_memory *pool_memory, struct line_checker *checker)
{
    (void)pool_memory, (void)checker;
    const sc_counter *counter = series;
    const sc_scheme *scheme = &plan->scheme;
    if (!gate_fits(LOAD(&counter->gate), scheme))
        return false;
    if (plan->version_1)
        return sc_version_1_is_valid(counter, scheme) && sc_uncertainty_is_valid(counter);
    size_t scheme_bytes = is_probabilistic(scheme) ? sizeof *scheme : SCHEME_BYTES_IN_USE;
    if (memcmp(&counter->scheme, scheme, scheme_bytes) != 0 || !layout_fits(counter, plan) ||
        !sc_uncertainty_is_valid(counter))
        return false;
    return (scheme->kind == SC_ADAPTIVE || LOAD(&counter->steps) == 0) &&
           (counts_in_integers(scheme) || sc_real_is_valid(counter));
}

static void clear(void *series, const struct series_plan *plan, struct sc_pool_memory *pool_memory,
                  const struct clearing *clearing)
{
    (void)pool_memory;
    if (plan->version_1) {
        sc_version_1_clear(series, clearing);
        return;
    }
    if (!is_probabilistic(&plan->scheme))
        sc_whole_clear(series, clearing);
    if (!counts_in_integers(&plan->scheme))
        sc_real_clear(series, clearing);
    sc_uncertainty_clear(series, clearing);
}

static sc_status read_into(const void *series, const struct series_plan *plan,
                           struct sc_pool_memory *pool_memory, struct reading_sink *sink)
{
    (void)plan, (void)pool_memory;
    struct counter_sample *sample = sink->allocate(sink, sizeof *sample);
    if (sample == NULL)
        return SC_SYSTEM_ERROR;
    *sample = sc_counter_sample(series, sink->lifetime);
    return sink->add(sink, sample, NULL);
}

const struct series_kind sc_counter_kind = {.check_plan = check_plan,
                                            .size = sc_counter_size,
                                            .make = sc_counter_make,
                                            .is_valid = is_valid,
                                            .clear = clear,
                                            .read = read_into};
