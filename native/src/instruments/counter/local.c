/*
 * LocalCounter: a counter with a cell for each thread, so that events write no shared cache
 * line.
 *
 * A thread takes the lowest free *thread slot* the first time that it counts (base/thread.c),
 * and owns that slot's cell in every LocalCounter until it exits. Cells live in blocks that
 * never move:
 *
 *     blocks[0]   always NULL; a thread with no slot finds this, and takes the slow path
 *     blocks[1]   slots 0 to 7, allocated with the counter
 *     blocks[2]   slots 8 to 71, mapped when a thread first needs one of them
 *     blocks[3]   slots 72 to 199, and so on, doubling each time
 *
 *     a cell:  | events | events_at_reset | state | padding to a cache line |
 *
 * Blocks come from mmap because a signal handler may need one, and malloc could deadlock there.
 * There are two such tables, one for Exact and one for the other schemes. One shared counter,
 * `spare`, takes leftover weights and the events of threads that have no cell. Reads and resets
 * include it.
 *
 * With Exact, a cell's count is events - events_at_reset + state. Only the owner writes
 * `events`, so on x86-64 an event needs no atomic instruction. For the same reason a reset must
 * not write it, and raises `events_at_reset` instead. Larger amounts, and the state of a
 * probabilistic scheme, go to `state` by compare-and-swap, so a reset can simply exchange that
 * for 0.
 *
 * A read adds up the cells, and a reset takes them one at a time. Neither sees all the cells at
 * one instant, but each event is taken by exactly one reset. No one waits, so a stalled thread
 * holds up no other. The counter is private to its process, so a kill ends all its users at
 * once.
 *
 * When a thread exits, its slot passes to the next new thread with the counts still in its
 * cells. Merging them into another cell instead would round at random, and could lower the
 * total.
 *
 * native/models/cell.pml checks the handover of a cell against resets and readers. test_cells.c
 * and test_torture.c run the real code.
 */
#include "scalable_counters/local_counter.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/thread.h"
#include "base/words.h"
#include "instruments/counter/counter.h"
#include "instruments/counter/whole_count.h"
#include "schemes/reading.h"
#include "schemes/scheme.h"

typedef struct sc_impl_cell cell;

enum { FIRST_CELLS = 8, SECOND_CELLS = 64 /* a page */ };

typedef struct allocation {
    sc_local_counter counter;
    sc_counter spare; /* takes leftover weights, and events of threads that have no cell */
    cell first[FIRST_CELLS];
} allocation;

/* Whether any thread has ever found no cell, in any counter. Until then the spare of an Exact
 * counter is empty, and a read can skip its two cache lines. */
static bool cells_ran_out;

static size_t cells_in_block(unsigned block)
{
    return block == 1 ? FIRST_CELLS : (size_t)SECOND_CELLS << (block - 2);
}

_Static_assert(SECOND_CELLS << (SC_IMPL_BLOCKS - 3) >= SC_MAX_SLOTS, "every slot has a cell");

static char **blocks_of(const sc_local_counter *counter)
{
    return (char **)(uintptr_t)counter->blocks[counter->scheme.kind != SC_EXACT];
}

sc_local_counter *sc_local_counter_new(const sc_scheme *scheme)
{
    if (scheme != NULL &&
        !(sc_scheme_is_valid(scheme) && (scheme->kind == SC_EXACT || is_probabilistic(scheme)))) {
        errno = EINVAL;
        return NULL;
    }
    allocation *made = aligned_alloc(SC_IMPL_CACHE_LINE, sizeof *made);
    if (made == NULL)
        return NULL;
    *made = (allocation){0};
    if (scheme != NULL)
        made->counter.scheme = *scheme;
    else
        sc_scheme_exact(&made->counter.scheme, 64);
    blocks_of(&made->counter)[1] = (char *)made->first;
    sc_counter_init(&made->spare, &made->counter.scheme);
    return &made->counter;
}

void sc_local_counter_free(sc_local_counter *counter)
{
    for (unsigned block = 2; counter != NULL && block < SC_IMPL_BLOCKS; block++)
        if (blocks_of(counter)[block] != NULL)
            munmap(blocks_of(counter)[block], cells_in_block(block) * sizeof(cell));
    free(counter);
}

/* Writing */

static sc_counter *spare_of(const sc_local_counter *counter)
{
    return &((allocation *)(uintptr_t)counter)->spare;
}

/* Caches, in the thread's own state, the block and the offset of its slot's cell. */
static void locate_cell_of_slot(size_t slot)
{
    unsigned block = 1;
    for (; slot >= cells_in_block(block); block++)
        slot -= cells_in_block(block);
    sc_impl_thread.offset = (uint32_t)(slot * sizeof(cell));
    __atomic_signal_fence(__ATOMIC_RELEASE); /* a handler that sees the block uses the offset */
    STORE(&sc_impl_thread.block, block);
}

static char *map_block(sc_local_counter *counter, unsigned block)
{
    int saved_errno = errno;
    size_t bytes = cells_in_block(block) * sizeof(cell);
    char *seen = NULL;
    char *made = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (made != MAP_FAILED && !PUBLISH(&blocks_of(counter)[block], &seen, made))
        munmap(made, bytes);
    errno = saved_errno;
    return ACQUIRE(&blocks_of(counter)[block]);
}

/* Returns this thread's cell, taking a slot and mapping a block if need be. Returns NULL if
 * slots or memory have run out. */
static cell *own_cell(sc_local_counter *counter)
{
    if (LOAD(&sc_impl_thread.block) == 0) {
        int slot = sc_thread_take_slot();
        if (slot < 0)
            return NULL;
        locate_cell_of_slot((size_t)slot);
    }
    char *block = ACQUIRE(&blocks_of(counter)[sc_impl_thread.block]);
    if (block == NULL)
        block = map_block(counter, sc_impl_thread.block);
    return block != NULL ? sc_impl_own_cell_in(block) : NULL;
}

/* The slow path of sc_local_counter_inc for a probabilistic scheme. It needs compare-and-swap
 * even in the thread's own cell, because a reset may take the state away. The name is fixed,
 * because released headers call it. */
void sc_impl_cell_climb(sc_local_counter *counter, cell *own, uint64_t seen, uint64_t draw)
{
    sc_leftover leftover = sc_shared_word_inc(&counter->scheme, &own->state, seen, seeded(draw));
    if (leftover.weight > 0)
        sc_counter_add_leftover(spare_of(counter), leftover);
}

void sc_local_counter_add(sc_local_counter *counter, uint64_t amount)
{
    if (amount == 0)
        return;
    cell *own = own_cell(counter);
    if (own == NULL) {
        STORE(&cells_ran_out, true);
        sc_counter_add(spare_of(counter), amount);
    } else if (amount == 1) {
        sc_local_counter_inc(counter);
    } else if (counter->scheme.kind == SC_EXACT) {
        add_saturating(&own->state, amount);
    } else {
        sc_counter_add_leftover(
            spare_of(counter),
            sc_shared_word_add(&counter->scheme, &own->state, LOAD(&own->state), (double)amount));
    }
}

/* Reading */

typedef struct cursor {
    unsigned block;
    size_t index, slots_left;
} cursor;

static cursor first_cell(void)
{
    return (cursor){.block = 1, .slots_left = sc_thread_slots_used()};
}

/* Returns the next cell that a thread may have written, or NULL after the last. */
static cell *next_cell(const sc_local_counter *counter, cursor *at)
{
    for (;;) {
        cell *cells = (cell *)(void *)ACQUIRE(&blocks_of(counter)[at->block]);
        size_t size = cells_in_block(at->block);
        if (cells != NULL && at->index < size && at->index < at->slots_left)
            return &cells[at->index++];
        if (at->slots_left <= size)
            return NULL;
        *at = (cursor){.block = at->block + 1, .slots_left = at->slots_left - size};
    }
}

static sc_reading cell_reading(const sc_scheme *scheme, uint64_t events, uint64_t state)
{
    return scheme->kind == SC_EXACT ? sc_whole_reading(scheme, saturating_sum(events, state))
                                    : sc_state_read(scheme, state);
}

static inline uint64_t events_since_reset(const cell *source)
{
    /* Load `events_at_reset` before `events`, so that the difference cannot be negative. */
    uint64_t before = ACQUIRE(&source->events_at_reset);
    return LOAD(&source->events) - before;
}

static inline uint64_t exact_count_of(const cell *source)
{
    return saturating_sum(events_since_reset(source), LOAD(&source->state));
}

static sc_reading read_cell(const sc_scheme *scheme, cell *source)
{
    return cell_reading(scheme, events_since_reset(source), LOAD(&source->state));
}

static sc_reading reset_cell(const sc_scheme *scheme, cell *source)
{
    /* `events_at_reset` only rises, so two racing resets never take the same event. */
    uint64_t events = LOAD(&source->events), before = raise_to(&source->events_at_reset, events);
    return cell_reading(scheme, before < events ? events - before : 0, EXCHANGE(&source->state, 0));
}

/* Adds `reading_of` each cell to `sum`, which the caller starts as the reading of `spare`. */
static sc_reading sum_of_cells(const sc_local_counter *counter, sc_reading sum,
                               sc_reading (*reading_of)(const sc_scheme *, cell *))
{
    const sc_scheme *scheme = &counter->scheme;
    cursor at = first_cell();
    for (cell *each; (each = next_cell(counter, &at)) != NULL;) {
        sc_reading part = reading_of(scheme, each);
        if (part.value == 0)
            continue;
        /* Sampled reports a standard deviation even at 0. A cell that is not empty already
         * allows for that, so the first such cell replaces it. */
        sum.stddev = sum.value == 0 ? part.stddev : hypot(sum.stddev, part.stddev);
        sum.value += part.value;
        sum.count = saturating_sum(sum.count, part.count);
        sum.gap = fmax(sum.gap, part.gap);
        sum.exact &= part.exact;
    }
    if (sum.whole)
        return sc_whole_reading(scheme, sum.count);
    sum.saturated = sum.value >= sc_scheme_max_count(scheme);
    sum.value = fmin(sum.value, sc_scheme_max_count(scheme));
    sum.exact &= !sum.saturated && sum.value < 0x1p53;
    return sum;
}

__attribute__((noinline)) static sc_reading read_any(const sc_local_counter *counter)
{
    if (counter->scheme.kind != SC_EXACT)
        return sum_of_cells(counter, sc_counter_read(spare_of(counter)), read_cell);
    /* Exact cells have no uncertainty to combine, so add up integers and make one reading. */
    uint64_t count = sc_impl_whole_count(spare_of(counter));
    cursor at = first_cell();
    for (cell *each; (each = next_cell(counter, &at)) != NULL;)
        count = saturating_sum(count, exact_count_of(each));
    return sc_whole_reading(&counter->scheme, count);
}

sc_reading sc_local_counter_read(const sc_local_counter *counter)
{
    /* The fast path: the scheme is Exact, and the whole count is in the first block. */
    unsigned slots = sc_thread_slots_used();
    if (SC_IMPL_RARELY(counter->scheme.kind != SC_EXACT || slots > FIRST_CELLS ||
                       LOAD(&cells_ran_out)))
        return read_any(counter);
    const cell *first = ((const allocation *)counter)->first;
    uint64_t count = 0;
    for (const cell *each = first; each < first + slots; each++)
        count = saturating_sum(count, exact_count_of(each));
    return sc_whole_reading(&counter->scheme, count);
}

sc_reading sc_local_counter_reset(sc_local_counter *counter)
{
    return sum_of_cells(counter, sc_counter_reset(spare_of(counter)), reset_cell);
}

void sc_local_counter_merge_into(const sc_local_counter *counter, sc_counter *target)
{
    bool merged_any = false;
    cursor at = first_cell();
    for (cell *each; (each = next_cell(counter, &at)) != NULL;) {
        sc_reading part = read_cell(&counter->scheme, each);
        if (part.value > 0)
            sc_counter_merge(target, &part, &counter->scheme);
        merged_any |= part.value > 0;
    }
    /* Merge even an empty counter, since it can be uncertain: Sampled may have skipped every
     * event. */
    sc_reading spare = sc_counter_read(spare_of(counter));
    if (spare.value > 0 || !merged_any)
        sc_counter_merge(target, &spare, &counter->scheme);
}
