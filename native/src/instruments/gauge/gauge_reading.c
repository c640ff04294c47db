#include "instruments/gauge/gauge_reading.h"

#include <math.h>
#include <stdio.h>

#include "instruments/gauge/gauge.h"

struct listed_share {
    double value;
    uint32_t pid, place;
};

/* What a snapshot keeps from one gauge to the next. */
struct census {
    uint64_t tokens[SC_MAX_PROCESSES]; /* one more than the place's, once the kernel was asked */
    struct listed_share listed[SC_MAX_PROCESSES];
};

typedef struct tally {
    struct sc_pool_memory *pool_memory;
    struct census *census; /* NULL outside a snapshot */
    sc_gauge_parameters mode;
    uint64_t short_generation;
    size_t count; /* of the shares that count */
    double value;
    uint64_t turn;
} tally;

static sc_status token_at(const tally *state, uint32_t place, uint64_t *token)
{
    uint64_t unkept = 0, *known = state->census != NULL ? &state->census->tokens[place] : &unkept;
    if (*known == 0) {
        sc_status status = state->pool_memory->token_at(state->pool_memory, place, token);
        if (status != SC_OK)
            return status;
        *known = *token + 1;
    }
    *token = *known - 1;
    return SC_OK;
}

static void take_in(tally *state, const struct gauge_share *share, const struct share_view *view,
                    uint32_t place)
{
    sc_combine combine = state->mode.combine;
    double value = double_of(view->value);
    if (combine == SC_COMBINE_EACH) {
        state->census->listed[state->count] =
            (struct listed_share){value, (uint32_t)view->note, place};
    } else if (combine == SC_COMBINE_LATEST) {
        uint64_t turn = view->tag & UNWRITTEN ? 0 : ACQUIRE(&share->turn) + 1;
        if (state->count == 0 || turn > state->turn)
            state->value = value, state->turn = turn;
    } else {
        if (carried_index_in(view->tag) != 0)
            value = sc_shares_combine(combine, double_of(view->note), value);
        state->value = state->count == 0 ? value : sc_shares_combine(combine, state->value, value);
    }
    state->count++;
}

static sc_status count_share(void *context, struct gauge_share *share, uint32_t place)
{
    tally *state = context;
    struct share_view view;
    if (!sc_share_view(share, &view) || !has_short_generation(view.tag, state->short_generation))
        return SC_OK;
    uint64_t holder = token_of(view.tag);
    sc_status status = state->mode.keep_dead ? SC_OK : token_at(state, place, &holder);
    if (status == SC_OK && holder == token_of(view.tag))
        take_in(state, share, &view, place);
    return status;
}

/* `state` comes with its host, census and mode. */
static sc_status count_shares(const sc_gauge *gauge, tally *state)
{
    state->short_generation = short_generation_of(gauge);
    state->value = state->mode.combine == SC_COMBINE_SUM ? 0 : NAN;
    return sc_shares_walk(gauge,
                          &(struct share_walk){state->pool_memory, NULL, count_share, state});
}

sc_status sc_impl_gauge_read_own(const sc_gauge *gauge, double otherwise, double *value)
{
    struct sc_pool_memory *pool_memory = gauge_pool_memory(gauge);
    if (pool_memory == NULL) {
        *value = double_of(ACQUIRE(&gauge->value));
        return SC_OK;
    }
    const struct gauge_share *share = likely_share(gauge, pool_memory);
    if (share == NULL) {
        /* It may lie past the size that the file had when this mapping last looked. */
        sc_status status = sc_shares_walk(gauge, &(struct share_walk){.pool_memory = pool_memory});
        if (status != SC_OK)
            return status;
        share = likely_share(gauge, pool_memory);
    }
    *value = is_own(gauge, pool_memory, share) ? double_of(ACQUIRE(&share->value)) : otherwise;
    return SC_OK;
}

sc_status sc_gauge_read(const sc_gauge *gauge, double *value)
{
    tally state = {.pool_memory = gauge_pool_memory(gauge), .mode = gauge->mode};
    if (state.pool_memory == NULL || state.mode.combine == SC_COMBINE_EACH)
        return sc_impl_gauge_read_own(gauge, NAN, value);
    sc_status status = count_shares(gauge, &state);
    if (status == SC_OK)
        *value = state.value;
    return status;
}

/* In a snapshot */

static sc_status add_reading(struct reading_sink *sink, double value, const char *label)
{
    double *reading = sink->allocate(sink, sizeof *reading);
    if (reading == NULL)
        return SC_SYSTEM_ERROR;
    *reading = value;
    return sink->add(sink, reading, label);
}

/* Of the shares that have one pid, all but the first add their place to it. */
static sc_status add_each(struct reading_sink *sink, const struct listed_share *listed,
                          size_t count)
{
    sc_status status = SC_OK;
    for (size_t at = 0; at < count && status == SC_OK; at++) {
        size_t first = 0;
        while (listed[first].pid != listed[at].pid)
            first++;
        char label[24];
        if (first == at)
            snprintf(label, sizeof label, "%u", listed[at].pid);
        else
            snprintf(label, sizeof label, "%u-%u", listed[at].pid, listed[at].place);
        status = add_reading(sink, listed[at].value, label);
    }
    return status;
}

static struct census *census_of(struct reading_sink *sink)
{
    struct census *census = sink->for_snapshot;
    if (census == NULL && (census = sink->allocate(sink, sizeof *census)) != NULL)
        memset(census->tokens, 0, sizeof census->tokens);
    return sink->for_snapshot = census;
}

sc_status sc_gauge_read_into(const void *series, const struct series_plan *plan,
                             struct sc_pool_memory *pool_memory, struct reading_sink *sink)
{
    (void)plan;
    const sc_gauge *gauge = series;
    tally state = {.pool_memory = pool_memory, .mode = gauge->mode};
    if (state.mode.combine == SC_COMBINE_NONE)
        return add_reading(sink, double_of(ACQUIRE(&gauge->value)), NULL);
    if ((state.census = census_of(sink)) == NULL)
        return SC_SYSTEM_ERROR;
    sc_status status = count_shares(gauge, &state);
    bool shown = state.count > 0 || (state.mode.combine == SC_COMBINE_SUM && !state.mode.vanishes);
    if (status != SC_OK || !shown)
        return status;
    return state.mode.combine == SC_COMBINE_EACH ? add_each(sink, state.census->listed, state.count)
                                                 : add_reading(sink, state.value, NULL);
}
