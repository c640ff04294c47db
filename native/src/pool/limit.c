#include "pool/limit.h"

#include <stdlib.h>
#include <time.h>

#include "instruments/gauge/gauge.h"
#include "pool/census.h"
#include "pool/series.h"
#include "pool/tally.h"
#include "pool/text.h"

/* These are in microseconds. A census takes about a tenth of one for each series. */
enum { CENSUS_INTERVAL_PER_SERIES = 10, SHORTEST_CENSUS_INTERVAL = 100, RECHECK_INTERVAL = 10000 };

static uint64_t microseconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

/* Setting limits */

/* No family can have as many series as the largest result, so that means "no limit". */
static uint32_t narrowed(uint64_t max_series)
{
    return max_series < UINT32_MAX ? (uint32_t)max_series : UINT32_MAX;
}

/* A stored limit carries this, so that it ends when its family is removed. */
static uint32_t generation_tag_of(const pool_entry *entry)
{
    return (uint32_t)generation_of(ACQUIRE(&entry->record.header->record_state));
}

static uint32_t limit_stored_in(const struct family_tally *tally, const pool_entry *entry)
{
    uint64_t stored = tally != NULL ? LOAD(&tally->limit) : 0;
    return stored >> 32 == generation_tag_of(entry) ? (uint32_t)stored : 0;
}

/* A tally never moves, so the handle remembers where it is. */
static struct family_tally *tally_of(pool_entry *entry, bool create)
{
    struct family_tally *tally = ACQUIRE(&entry->tally);
    if (tally == NULL && (tally = sc_tally_of(entry, create)) != NULL)
        __atomic_store_n(&entry->tally, tally, __ATOMIC_RELEASE);
    return tally;
}

sc_status sc_family_set_max_series(sc_family *family, uint64_t max_series)
{
    if (max_series == 0)
        return SC_BAD_MAX_SERIES;
    TRY(sc_pool_recheck(family->pool));
    STORE(&family->max_series, narrowed(max_series));
    struct family_tally *tally = family->pool->readonly ? NULL : tally_of(family, true);
    if (tally != NULL)
        STORE(&tally->limit, (uint64_t)generation_tag_of(family) << 32 | narrowed(max_series));
    return SC_OK;
}

void sc_impl_family_protect_others(sc_family *entry, uint64_t max_series)
{
    entry->keeps_fair_share = true;
    entry->default_max_series = narrowed(max_series);
}

/* The limits that apply to one request */

typedef struct family_limits {
    struct family_tally *tally; /* NULL if no limit applies */
    uint32_t max_series;        /* 0 if there is no such limit */
    uint64_t pool_lines;        /* the pool's size if the fair share applies, and otherwise 0 */
} family_limits;

/* The pool's capacity takes system calls to learn, so it is remembered for a while. */
static void update_capacity(sc_pool *pool, uint64_t now)
{
    if (now - LOAD(&pool->capacity_time) > RECHECK_INTERVAL) {
        STORE(&pool->capacity, sc_impl_pool_capacity(pool));
        STORE(&pool->capacity_time, now);
    }
}

/* Returns the pool's size in cache lines if it is nine tenths full, and otherwise 0. */
static uint64_t lines_to_share(sc_pool *pool)
{
    uint64_t lines = LOAD(&pool->capacity) / CACHE_LINE;
    return sc_pool_used_lines(pool) >= lines - lines / 10 ? lines : 0;
}

static family_limits limits_of(pool_entry *entry)
{
    family_limits limits = {.max_series = LOAD(&entry->max_series),
                            .pool_lines =
                                entry->keeps_fair_share ? lines_to_share(entry->pool) : 0};
    if (limits.max_series == 0)
        limits.max_series = limit_stored_in(tally_of(entry, false), entry);
    if (limits.max_series == 0)
        limits.max_series = entry->default_max_series;
    if (limits.max_series == UINT32_MAX)
        limits.max_series = 0;
    if (limits.max_series != 0 || limits.pool_lines != 0)
        limits.tally = tally_of(entry, true);
    return limits;
}

static bool is_at_max_series(const family_limits *limits, enum series_class which)
{
    int64_t allowed = which == ORDINARY_SERIES ? limits->max_series : limits->max_series / 4 + 9;
    return limits->max_series != 0 && live_in(ACQUIRE(&limits->tally->counts[which])) >= allowed;
}

static bool is_over_fair_share(const family_limits *limits, enum series_class which)
{
    uint64_t ordinary = LOAD(&limits->tally->lines[ORDINARY_SERIES]),
             overflow = LOAD(&limits->tally->lines[OVERFLOW_SERIES]);
    return limits->pool_lines != 0 && ordinary + overflow > limits->pool_lines / 10 &&
           (which == ORDINARY_SERIES || overflow >= limits->pool_lines / 200);
}

/* Returns whether the series with this key is live, or may be made live. */
static bool allows(pool_entry *entry, const family_limits *limits, sc_text key,
                   enum series_class which)
{
    bool is_full = is_at_max_series(limits, which);
    if (!is_full && !is_over_fair_share(limits, which))
        return true;
    pool_record record;
    sc_status status = sc_series_record(entry, key, &record);
    /* Damage counts as yes, so that opening the series reports it. */
    return status == SC_OK ? !is_full || is_live(&record.header->record_state)
                           : status != SC_POOL_NOT_FOUND;
}

/* Keeping the tally right */

/* `then` is the tally's census_time. */
static bool is_census_due(const pool_entry *entry, const struct family_tally *tally, uint64_t then,
                          uint64_t now)
{
    /* To visit a version 1 entry's series is to visit those of all such entries. The cap keeps a
     * damaged number from putting the census off for hours. */
    uint64_t series = is_version_1_entry(entry) ? LOAD(&entry->pool->header->version_1_records)
                                                : LOAD(&tally->census_size);
    uint64_t most = sc_pool_used_lines(entry->pool);
    uint64_t interval =
        SHORTEST_CENSUS_INTERVAL + CENSUS_INTERVAL_PER_SERIES * (series < most ? series : most);
    /* The clock may have been set back. */
    return (now > then ? now - then : then - now) > interval;
}

/* Returns whether this process should take a census now. One process is enough, and the others go
 * on with the count as it is. A new tally has no count yet, so then they all take one. */
static bool should_take_census(const pool_entry *entry, struct family_tally *tally, uint64_t now)
{
    uint64_t then = ACQUIRE(&tally->census_time);
    return then == 0 ||
           (is_census_due(entry, tally, then, now) && PUBLISH(&tally->census_time, &then, now));
}

static sc_status take_census(const pool_entry *entry, struct family_tally *tally)
{
    uint64_t before[SERIES_CLASSES];
    uint32_t lines_before[SERIES_CLASSES];
    for (int which = 0; which < SERIES_CLASSES; which++) {
        before[which] = ACQUIRE(&tally->counts[which]);
        lines_before[which] = ACQUIRE(&tally->lines[which]);
    }
    family_census census;
    TRY(sc_census_take(entry, &census));
    for (int which = 0; which < SERIES_CLASSES; which++) {
        sc_tally_correct(&tally->counts[which], before[which], census.live[which]);
        /* If lines were added meanwhile, the census is only a lower bound. */
        uint32_t seen = lines_before[which];
        while (!PUBLISH(&tally->lines[which], &seen, census.lines[which]) &&
               seen < census.lines[which])
            continue;
    }
    STORE(&tally->census_size,
          census.live[ORDINARY_SERIES] + census.live[OVERFLOW_SERIES] + census.removed);
    ORDERED_EXCHANGE(&tally->census_time, microseconds_now());
    return SC_OK;
}

/* Returns a count word (tally.h) with the additions and corrections of both classes of series.
 * Overflow series matter because the request that found the widest label may have settled a tie.
 * If later requests differ in the other label, they make overflow series, and so reopen the tie. */
static uint64_t changes_so_far(const struct family_tally *tally)
{
    return ((LOAD(&tally->counts[ORDINARY_SERIES]) >> 32) +
            (LOAD(&tally->counts[OVERFLOW_SERIES]) >> 32))
           << 32;
}

/* Gives the widest label from the tally, unless the family has changed much since that was found.
 * The tally's word holds the changes_so_far of that time, plus the label's position, plus 1. */
static bool recall_widest_label(const pool_entry *entry, const struct family_tally *tally,
                                uint32_t *label)
{
    uint64_t widest = LOAD(&tally->widest), changes = changes_so_far(tally);
    *label = (uint32_t)widest - 1;
    return *label < entry->definition.arity && !is_corrected_between(widest, changes) &&
           additions_between(widest, changes) <= LOAD(&tally->census_size) / 8;
}

static sc_status find_widest_label(const pool_entry *entry, struct family_tally *tally,
                                   sc_text values, uint32_t *label)
{
    if (recall_widest_label(entry, tally, label))
        return SC_OK;
    uint64_t changes = changes_so_far(tally);
    TRY(sc_census_widest_label(entry, values, label));
    STORE(&tally->widest, changes | (*label + 1));
    return SC_OK;
}

/* Choosing an overflow series */

static uint64_t every_label(const pool_entry *entry)
{
    return UINT64_MAX >> (64 - entry->definition.arity);
}

/* Returns how many bytes key_with may write. */
static size_t space_for_key(const pool_entry *entry, sc_text values)
{
    return values.size + entry->definition.arity * sizeof SC_OVERFLOW_VALUE;
}

/* Copies a list of values into `buffer`, replacing those that have a bit in `replaced`. */
static sc_text key_with(sc_text values, uint64_t replaced, char *buffer)
{
    char *end = buffer;
    for (sc_text value; take_first(&values, &value); replaced >>= 1) {
        end = append_text(end, replaced & 1 ? sc_text_of(SC_OVERFLOW_VALUE) : value);
        *end++ = (char)SC_TEXT_END;
    }
    return (sc_text){buffer, (size_t)(end - buffer)};
}

/* Returns which values to replace, for a series that was refused. */
static uint64_t choose_replaced(pool_entry *entry, const family_limits *limits, sc_text values,
                                uint32_t widest, char *buffer)
{
    uint64_t one = UINT64_C(1) << widest;
    return one == every_label(entry) ||
                   allows(entry, limits, key_with(values, one, buffer), OVERFLOW_SERIES)
               ? one
               : every_label(entry);
}

/* Opens a series of a family that has a limit. An overflow gauge is marked even if it was asked for
 * by its own values, because a handle that has once written to a gauge never looks at the mark. */
static sc_status open_limited(pool_entry *entry, sc_text key, void **series)
{
    TRY(sc_series_open_checked(entry, key, series));
    if (entry->kind == &sc_gauge_kind && sc_series_class(key) == OVERFLOW_SERIES)
        gauge_ignore_sets(*series);
    return SC_OK;
}

static sc_status open_overflow(pool_entry *entry, const family_limits *limits, sc_text values,
                               char *buffer, void **series, sc_overflow *overflow)
{
    overflow->replaced = choose_replaced(entry, limits, values, overflow->label, buffer);
    sc_status status = open_limited(entry, key_with(values, overflow->replaced, buffer), series);
    if (status != SC_POOL_FULL && status != SC_POOL_NO_SPACE)
        return status;
    overflow->replaced = every_label(entry);
    return open_limited(entry, key_with(values, overflow->replaced, buffer), series);
}

static bool is_live_series(const pool_entry *entry, sc_text key)
{
    pool_record record;
    return sc_series_record(entry, key, &record) == SC_OK && is_live(&record.header->record_state);
}

sc_status sc_impl_series_admit(sc_family *entry, sc_text values, void **series,
                               sc_overflow *overflow)
{
    *overflow = (sc_overflow){.replaced = 0};
    if (entry->pool->readonly || entry->definition.arity == 0)
        return sc_impl_series_open(entry, values, series);
    sc_status status = sc_series_check_request(entry, values);
    if (status != SC_OK)
        return status == SC_POOL_NOT_FOUND ? sc_series_placeholder(entry, series) : status;
    uint64_t now = microseconds_now();
    if (entry->keeps_fair_share)
        update_capacity(entry->pool, now);
    family_limits limits = limits_of(entry);
    if (limits.tally == NULL)
        return sc_series_open_checked(entry, values, series);
    if (is_live_series(entry, values))
        return open_limited(entry, values, series);

    if (should_take_census(entry, limits.tally, now))
        TRY(take_census(entry, limits.tally));
    enum series_class which = sc_series_class(values);
    if (allows(entry, &limits, values, which)) {
        STORE(&entry->overflowed_at, 0);
        return open_limited(entry, values, series);
    }
    STORE(&entry->overflowed_at, now);
    overflow->max_series = is_over_fair_share(&limits, which) ? 0 : limits.max_series;
    TRY(find_widest_label(entry, limits.tally, values, &overflow->label));
    char *buffer = malloc(space_for_key(entry, values));
    status = buffer != NULL ? open_overflow(entry, &limits, values, buffer, series, overflow)
                            : SC_SYSTEM_ERROR;
    free_keeping_errno(buffer);
    return status;
}

uint64_t sc_impl_series_foresee(sc_family *entry, sc_text values)
{
    /* What takes a system call to learn is left to the slow path, so that must run now and then. */
    char buffer[2 * FORESEEN_KEY_BYTES];
    uint64_t now = microseconds_now();
    if (now - LOAD(&entry->overflowed_at) > RECHECK_INTERVAL ||
        space_for_key(entry, values) > sizeof buffer ||
        !is_live(&entry->record.header->record_state))
        return 0;
    family_limits limits = limits_of(entry);
    uint32_t widest;
    if (limits.tally == NULL ||
        is_census_due(entry, limits.tally, LOAD(&limits.tally->census_time), now) ||
        !recall_widest_label(entry, limits.tally, &widest))
        return 0;
    return allows(entry, &limits, values, sc_series_class(values))
               ? 0
               : choose_replaced(entry, &limits, values, widest, buffer);
}
