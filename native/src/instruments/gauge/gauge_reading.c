#include "instruments/gauge/gauge_reading.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "instruments/gauge/gauge.h"

struct listed_share {
    double value;
    uint32_t pid, slot;
};

/* Memory that one snapshot reuses for all its gauges, so that it asks the kernel about each
 * process slot only once. A scrape may take a snapshot for each metric, so only the small bitmap
 * is cleared. */
struct snapshot_cache {
    uint64_t asked[SC_MAX_PROCESSES / 64]; /* a bit for each slot whose token has been stored */
    uint64_t tokens[SC_MAX_PROCESSES];
    struct listed_share listed[SC_MAX_PROCESSES];
};

/* The running result of combining one gauge's shares. */
typedef struct aggregate {
    struct sc_pool_memory *pool_memory;
    struct snapshot_cache *snapshot_cache; /* NULL outside a snapshot */
    sc_gauge_parameters mode;
    uint64_t short_generation;
    size_t count; /* of the shares that count */
    double value;
    uint64_t sequence; /* of `value`: 0 while it comes from unwritten shares alone */
} aggregate;

/* Finds the token of the live process in a slot, or 0 if there is none. */
static sc_status token_at(const aggregate *state, uint32_t slot, uint64_t *token)
{
    struct sc_pool_memory *pool_memory = state->pool_memory;
    struct snapshot_cache *cache = state->snapshot_cache;
    if (cache == NULL)
        return pool_memory->token_at(pool_memory, slot, token);
    uint64_t bit = UINT64_C(1) << slot % 64;
    if (!(cache->asked[slot / 64] & bit)) {
        sc_status status = pool_memory->token_at(pool_memory, slot, &cache->tokens[slot]);
        if (status != SC_OK)
            return status;
        cache->asked[slot / 64] |= bit;
    }
    *token = cache->tokens[slot];
    return SC_OK;
}

static void include_share(aggregate *state, const struct gauge_share *share,
                          const struct share_view *view, uint32_t slot)
{
    sc_combine combine = state->mode.combine;
    double value = double_of(view->value);
    if (combine == SC_COMBINE_EACH) {
        state->snapshot_cache->listed[state->count] =
            (struct listed_share){value, (uint32_t)view->carried, slot};
    } else if (combine == SC_COMBINE_LATEST) {
        uint64_t sequence = view->tag & UNWRITTEN ? 0 : ACQUIRE(&share->sequence) + 1;
        if (state->count == 0 || sequence > state->sequence)
            state->value = value, state->sequence = sequence;
    } else {
        bool is_unwritten = view->tag & UNWRITTEN, carries = carried_index_in(view->tag) != 0;
        if (carries)
            value = is_unwritten ? double_of(view->carried)
                                 : sc_shares_combine(combine, double_of(view->carried), value);
        uint64_t rank = carries || !is_unwritten;
        if (state->count == 0 || rank > state->sequence)
            state->value = value, state->sequence = rank;
        else if (rank == state->sequence)
            state->value = sc_shares_combine(combine, state->value, value);
    }
    state->count++;
}

static sc_status count_share(void *context, struct gauge_share *share, uint32_t slot)
{
    aggregate *state = context;
    struct share_view view;
    if (!sc_share_view(share, &view) || !has_short_generation(view.tag, state->short_generation))
        return SC_OK;
    uint64_t live_token = token_of(view.tag);
    bool outlives_process =
        state->mode.keep_dead && !(state->mode.combine == SC_COMBINE_EACH && view.tag & UNWRITTEN);
    sc_status status = outlives_process ? SC_OK : token_at(state, slot, &live_token);
    if (status == SC_OK && live_token == token_of(view.tag))
        include_share(state, share, &view, slot);
    return status;
}

/* Combines the shares that count. The caller sets `pool_memory`, `snapshot_cache` and `mode`. */
static sc_status count_shares(const sc_gauge *gauge, aggregate *state)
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
    const struct gauge_share *share = share_of_own_slot(gauge, pool_memory);
    if (share == NULL) {
        /* The share may lie in a part of the file that this process does not yet know to exist.
         * A walk brings that knowledge up to date. */
        sc_status status = sc_shares_walk(gauge, &(struct share_walk){.pool_memory = pool_memory});
        if (status != SC_OK)
            return status;
        share = share_of_own_slot(gauge, pool_memory);
    }
    *value = is_own_or_unwritten_share(gauge, pool_memory, share)
                 ? double_of(ACQUIRE(&share->value))
                 : otherwise;
    return SC_OK;
}

sc_status sc_gauge_read(const sc_gauge *gauge, double *value)
{
    aggregate state = {.pool_memory = gauge_pool_memory(gauge), .mode = gauge->mode};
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

/* Adds a reading for each share, labelled with its pid. Pids can repeat, after reuse or across
 * namespaces, so a repeat is labelled "pid-slot". */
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
            snprintf(label, sizeof label, "%u-%u", listed[at].pid, listed[at].slot);
        status = add_reading(sink, listed[at].value, label);
    }
    return status;
}

static struct snapshot_cache *snapshot_cache_of(struct reading_sink *sink)
{
    struct snapshot_cache *snapshot_cache = sink->scratch;
    if (snapshot_cache == NULL && (snapshot_cache = malloc(sizeof *snapshot_cache)) != NULL)
        memset(snapshot_cache->asked, 0, sizeof snapshot_cache->asked);
    return sink->scratch = snapshot_cache;
}

sc_status sc_gauge_read_into(const void *series, const struct series_plan *plan,
                             struct sc_pool_memory *pool_memory, struct reading_sink *sink)
{
    (void)plan;
    const sc_gauge *gauge = series;
    aggregate state = {.pool_memory = pool_memory, .mode = gauge->mode};
    if (state.mode.combine == SC_COMBINE_NONE)
        return add_reading(sink, double_of(ACQUIRE(&gauge->value)), NULL);
    if ((state.snapshot_cache = snapshot_cache_of(sink)) == NULL)
        return SC_SYSTEM_ERROR;
    sc_status status = count_shares(gauge, &state);
    if (status == SC_SYSTEM_ERROR) /* we cannot tell who is alive, and do not guess */
        return SC_OK;
    bool shown = state.count > 0 || (state.mode.combine == SC_COMBINE_SUM && !state.mode.vanishes);
    if (status != SC_OK || !shown)
        return status;
    return state.mode.combine == SC_COMBINE_EACH
               ? add_each(sink, state.snapshot_cache->listed, state.count)
               : add_reading(sink, state.value, NULL);
}
