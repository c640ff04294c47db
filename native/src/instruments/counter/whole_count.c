/* whole_count.h has the overview, and a diagram of the pair of words. */
#include "instruments/counter/whole_count.h"

#include "base/pair.h"
#include "base/words.h"
#include "instruments/counter/counter_version_1.h"
#include "instruments/per_cpu.h"

__extension__ typedef __int128 signed_wide;

/* A code from here up is CLEARED plus a generation, and stands for a reset total of 0. */
#define CLEARED (UINT64_C(7) << 60)

/* Encodes a reset total in 63 bits. Large ones are rounded up to a multiple of four, so that a
 * lifetime total never falls. */
static uint64_t code_of(uint64_t reset_total)
{
    if (reset_total < EXACT_RESET_TOTAL_LIMIT)
        return reset_total;
    uint64_t code = EXACT_RESET_TOTAL_LIMIT + (reset_total - EXACT_RESET_TOTAL_LIMIT + 3) / 4;
    return code < CLEARED ? code : CLEARED - 1;
}

static uint64_t reset_total_of(uint64_t code)
{
    if (code < EXACT_RESET_TOTAL_LIMIT)
        return code;
    if (code < CLEARED - 1)
        return EXACT_RESET_TOTAL_LIMIT + (code - EXACT_RESET_TOTAL_LIMIT) * 4;
    return code < CLEARED ? UINT64_MAX : 0;
}

typedef struct whole_view view;

static inline view load_view(const sc_counter *counter)
{
    bool per_cpu = LOAD(&counter->layout) == LAYOUT_PER_CPU;
    view seen;
    while (!try_load_view(counter, per_cpu, &seen))
        continue;
    return seen;
}

static signed_wide offset_of(view seen)
{
    return seen.high & OFFSET_IS_NEGATIVE ? -(signed_wide)seen.low : seen.low;
}

static struct totals totals_of(const sc_counter *counter, view seen)
{
    return (struct totals){count_in_view(counter, seen),
                           reset_total_of(seen.high & ~OFFSET_IS_NEGATIVE)};
}

/* Stores a new offset and code, unless the pair has changed since `seen`. */
static bool replace_pair(sc_counter *counter, view seen, signed_wide offset, uint64_t code)
{
    signed_wide size = offset < 0 ? -offset : offset;
    return compare_and_swap_pair(whole_pair_of(counter), seen.low, seen.high,
                                 size < UINT64_MAX ? (uint64_t)size : UINT64_MAX,
                                 offset < 0 ? code | OFFSET_IS_NEGATIVE : code);
}

/* Adding */

__attribute__((noinline)) static bool add_to_offset(sc_counter *counter, uint64_t amount)
{
    for (;;) {
        view seen = load_view(counter);
        struct totals totals = totals_of(counter, seen);
        if (counter->scheme.kind == SC_REAL &&
            saturating_sum(saturating_sum(totals.now, totals.reset_total), amount) >=
                EXACT_RESET_TOTAL_LIMIT)
            return false;
        if (replace_pair(counter, seen, offset_of(seen) + amount, seen.high & ~OFFSET_IS_NEGATIVE))
            return true;
    }
}

static uint64_t *atomic_word_here(sc_counter *counter)
{
    return word_of_this_processor(&cells_of(counter)->atomic, sizeof(struct processor_cell),
                                  counter->processors);
}

__attribute__((noinline)) static void inc_atomically(sc_counter *counter)
{
    SC_IMPL_FETCH_ADD(atomic_word_here(counter), 1);
}

/* The slow path of sc_counter_inc for PerCPU. It also caches the thread's rseq area, so that its
 * later events can take the inline path. */
void sc_impl_per_cpu_inc(sc_counter *counter)
{
#ifdef SC_OS_RESTARTABLE
    if (sc_impl_rseq_offset != 0)
        sc_impl_thread.rseq_area = from_thread_pointer(sc_impl_rseq_offset);
#endif
    struct processor_cell *cells = cells_of(counter);
    if (SC_IMPL_RARELY(
            !add_on_this_processor(&cells->plain, sizeof *cells, counter->processors, 1)))
        inc_atomically(counter);
}

__attribute__((noinline)) static bool add_atomically(sc_counter *counter, uint64_t amount,
                                                     uint64_t full)
{
    uint64_t *word = atomic_word_here(counter);
    if (LOAD(word) >= full)
        return add_to_offset(counter, amount);
    SC_IMPL_FETCH_ADD(word, amount);
    return true;
}

static bool add_to_cell(sc_counter *counter, uint64_t amount)
{
    struct processor_cell *cells = cells_of(counter);
    uint32_t processors = counter->processors;
    /* Each of the 2 * processors words gets an equal part, rounded down to a power of two. */
    uint64_t full = WORDS_FULL >> (32 - __builtin_clz(2 * processors - 1));
    return add_below_on_this_processor(&cells->plain, sizeof *cells, processors, amount, full) ||
           add_atomically(counter, amount, full);
}

bool sc_whole_add(sc_counter *counter, uint64_t amount)
{
    if (try_fetch_add_whole(counter, amount))
        return true;
    uint16_t layout = LOAD(&counter->layout);
    if (layout == LAYOUT_PER_CPU && amount <= MAX_FETCH_ADD_AMOUNT)
        return add_to_cell(counter, amount);
    if (layout != LAYOUT_VERSION_1)
        return add_to_offset(counter, amount);
    version_1_add(counter, amount);
    return true;
}

/* Reading and resetting */

struct totals sc_whole_totals(const sc_counter *counter)
{
    return totals_of(counter, load_view(counter));
}

__attribute__((noinline)) static uint64_t count_in_any_layout(const sc_counter *counter)
{
    return has_version_1_layout(counter) ? sc_version_1_count(counter)
                                         : count_in_view(counter, load_view(counter));
}

uint64_t sc_impl_whole_count(const sc_counter *counter)
{
    uint64_t count;
    return try_whole_count(counter, &count) ? count : count_in_any_layout(counter);
}

uint64_t sc_whole_take(sc_counter *counter)
{
    for (;;) {
        view seen = load_view(counter);
        if (seen.sum + offset_of(seen) == 0)
            return 0;
        struct totals totals = totals_of(counter, seen);
        if (replace_pair(counter, seen, -(signed_wide)seen.sum,
                         code_of(saturating_sum(totals.reset_total, totals.now))))
            return totals.now;
    }
}

static uint64_t mark_in(uint64_t high)
{
    uint64_t code = high & ~OFFSET_IS_NEGATIVE;
    return code >= CLEARED ? code - CLEARED : 0;
}

uint64_t sc_whole_mark(const sc_counter *counter)
{
    return mark_in(ACQUIRE(&whole_pair_of(counter)[1]));
}

bool sc_whole_restart(sc_counter *counter, uint64_t old_mark, uint64_t mark)
{
    view seen = load_view(counter);
    return mark_in(seen.high) == old_mark &&
           replace_pair(counter, seen, -(signed_wide)seen.sum, CLEARED | mark);
}

void sc_whole_subtract(sc_counter *counter, uint64_t amount)
{
    for (;;) {
        view seen = load_view(counter);
        uint64_t count = totals_of(counter, seen).now, taken = amount < count ? amount : count;
        if (replace_pair(counter, seen, offset_of(seen) - taken, seen.high & ~OFFSET_IS_NEGATIVE))
            return;
    }
}

void sc_whole_clear(sc_counter *counter, const struct clearing *clearing)
{
    view seen;
    do
        seen = load_view(counter);
    while (is_still_clearing(clearing) &&
           !replace_pair(counter, seen, -(signed_wide)seen.sum, CLEARED | clearing->generation));
}
