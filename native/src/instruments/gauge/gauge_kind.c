/* The functions through which a pool makes, checks, clears and reads a gauge. See kind.h. */
#include "base/pair.h"
#include "instruments/gauge/gauge.h"
#include "instruments/gauge/gauge_reading.h"

enum { GENERATION_BITS = 56 };

static sc_status check_plan(const struct series_plan *plan)
{
    const sc_gauge_parameters *parameters = plan->parameters;
    return plan->parameter_size == sizeof *parameters && parameters->combine <= SC_COMBINE_EACH &&
                   parameters->keep_dead <= (parameters->combine != SC_COMBINE_NONE) &&
                   parameters->vanishes <= 1 && parameters->unused == 0
               ? SC_OK
               : SC_BAD_COMBINE;
}

static uint64_t size(const struct series_plan *plan)
{
    (void)plan;
    return sizeof(sc_gauge);
}

static void make(void *series, const struct series_plan *plan)
{
    ((sc_gauge *)series)->mode = *(const sc_gauge_parameters *)plan->parameters;
}

static bool is_valid(const void *series, const struct series_plan *plan,
                     struct sc_pool_memory *pool_memory, struct line_checker *checker)
{
    const sc_gauge *gauge = series;
    return memcmp(&gauge->mode, plan->parameters, sizeof gauge->mode) == 0 &&
           LOAD(&gauge->generation) >> GENERATION_BITS == 0 &&
           (checker == NULL ||
            sc_shares_walk(gauge, &(struct share_walk){.pool_memory = pool_memory,
                                                       .checker = checker}) == SC_OK);
}

/* Zeroes a share that was begun before the last clearing. */
static sc_status end_if_stale(void *gauge, struct gauge_share *share, uint32_t slot)
{
    (void)slot;
    for (struct share_view old; sc_share_view(share, &old);)
        if (old.tag == 0 || has_short_generation(old.tag, short_generation_of(gauge)) ||
            compare_and_swap_pair(&share->value, old.value, old.tag, 0, 0))
            break;
    return SC_OK;
}

static void clear(void *series, const struct series_plan *plan, struct sc_pool_memory *pool_memory,
                  const struct clearing *clearing)
{
    (void)plan;
    sc_gauge *gauge = series;
    /* The new generation ends every share at once. The walk is needed only because short
     * generations wrap: an old share would otherwise count again after 4,096 generations. */
    set_once_per_generation(&gauge->value, bits_of(0), clearing->generation);
    sc_shares_walk(gauge, &(struct share_walk){pool_memory, NULL, end_if_stale, gauge});
}

struct relocated_gauge {
    sc_gauge *gauge;
    struct sc_pool_memory *pool_memory;
};

static sc_status copy_share(void *context, struct gauge_share *share, uint32_t slot)
{
    const struct relocated_gauge *to = context;
    if (!has_short_generation(share->tag, short_generation_of(to->gauge)))
        return SC_OK;
    struct gauge_share *copy;
    sc_status status = sc_share_make(to->gauge, to->pool_memory, slot, &copy);
    if (status == SC_OK)
        *copy = *share;
    return status;
}

static sc_status relocate(void *series, const struct series_plan *plan,
                          struct sc_pool_memory *pool_memory, const void *original,
                          struct sc_pool_memory *original_memory)
{
    (void)plan;
    sc_gauge *gauge = series;
    memset(gauge->roots, 0, sizeof gauge->roots);
    /* No process has the pool open, so every share is a dead process's. */
    if (!gauge->mode.keep_dead)
        return SC_OK;
    struct relocated_gauge to = {gauge, pool_memory};
    return sc_shares_walk(original, &(struct share_walk){original_memory, NULL, copy_share, &to});
}

static const char *share_label(const struct series_plan *plan)
{
    const sc_gauge_parameters *parameters = plan->parameters;
    return parameters->combine == SC_COMBINE_EACH ? "pid" : NULL;
}

const struct series_kind sc_gauge_kind = {.check_plan = check_plan,
                                          .size = size,
                                          .make = make,
                                          .is_valid = is_valid,
                                          .clear = clear,
                                          .relocate = relocate,
                                          .read = sc_gauge_read_into,
                                          .share_label = share_label};
