/* Choosing a merge's strategy and running it. merging.h has the overview. */
#include "array/merging.h"

#include <stdlib.h>

#include "array/cells.h"
#include "array/counting.h"
#include "array/merge/bytes.h"
#include "array/merge/pairs.h"
#include "array/merge/plan.h"
#include "array/merge/sums.h"
#include "array/reading.h"
#include "schemes/scheme.h"

/* The most words that a block can take, which is with 16-bit cells. */
enum { BLOCK_WORDS = BLOCK_CELLS / 4 };

typedef enum merge_strategy { EVEN, BYTES, LANES, PAIRS, SUMS } merge_strategy;

struct sc_merger {
    const sc_table *target, *source;
    merge_strategy strategy;
    bytes_plan bytes;
    const merge_kernel *kernel;
    merge_plan lanes;
    uint16_t *pairs;
    sums_plan sums; /* for SUMS, and for the last cells, which do not fill a vector */
};

const char *sc_impl_kernel_name(unsigned index)
{
    const merge_kernel *kernel = sc_merge_kernel(index);
    return kernel != NULL ? kernel->name : NULL;
}

/* Returns the fastest strategy that applies. For BYTES and LANES it also makes the plan. */
static merge_strategy choose_strategy(sc_merger *merger)
{
    const sc_table *target = merger->target, *source = merger->source;
    bool in_bytes = target->cell_bits == 8 && source->cell_bits == 8;
    bool is_avx2 = strcmp(merger->kernel->name, "avx2") == 0;
    if (sc_scheme_equal(&target->scheme, &source->scheme)) {
        if (merger->sums.method == SUMS_EVEN)
            return EVEN;
        if (is_avx2 && in_bytes)
            return sc_plan_bytes(target, &merger->bytes) ? BYTES : PAIRS;
        merger->lanes = sc_plan_lanes(target, merger->kernel);
        if (merger->lanes.method != MERGE_NO_PLAN)
            return LANES;
    }
    return in_bytes ? PAIRS : SUMS;
}

sc_merger *sc_impl_merger_new(const sc_table *target, const sc_table *source, unsigned kernel)
{
    sc_merger *merger = sc_merge_kernel(kernel) != NULL ? malloc(sizeof *merger) : NULL;
    if (merger == NULL)
        return NULL;
    *merger = (sc_merger){.target = target, .source = source, .kernel = sc_merge_kernel(kernel)};
    merger->sums = sc_plan_sums(target, merger->kernel->merge != NULL);
    merger->strategy = choose_strategy(merger);
    if (merger->strategy == PAIRS && (merger->pairs = sc_tabulate_pairs(target, source)) == NULL) {
        free(merger);
        return NULL;
    }
    return merger;
}

void sc_impl_merger_free(sc_merger *merger)
{
    free(merger->pairs);
    free(merger);
}

const char *sc_impl_merger_strategy(const sc_merger *merger)
{
    static const char *const names[] = {"even", "bytes", "lanes", "pairs", "formula"};
    return merger->strategy == SUMS && merger->sums.method == SUMS_BY_TABLE
               ? "table"
               : names[merger->strategy];
}

static merge_run start_run(const sc_merger *merger, uint64_t stream)
{
    merge_run run = {merger->target, &merger->lanes, new_generator(stream), {{0}}};
    if (merger->strategy == LANES)
        fill_with_draws(run.lane_generators, sizeof run.lane_generators / 8, &run.generator);
    return run;
}

/* Returns a block of an array's cells as a private array. It uses the array's own words if they are
 * private, and a copy in `buffer` if they are shared. `first` must be the first cell of a word. */
static sc_array block_of(sc_array *array, uint64_t first, size_t cells, uint64_t *buffer)
{
    uint64_t word = words_for(array->table, first);
    if (array->shared)
        sc_impl_array_get_words(array, word, buffer, words_for(array->table, cells));
    return (sc_array){array->table, array->shared ? buffer : array->words + word, cells, false, 0};
}

/* The "even" strategy. Where estimates are evenly spaced, the states add with no rounding. */
static void add_states(sc_array *target, const sc_array *source)
{
    uint16_t ours[BLOCK_CELLS], theirs[BLOCK_CELLS], top = target->table->top;
    for (uint64_t first = 0, size; first < target->cells; first += size) {
        size = block_size(target->cells - first);
        sc_array_read_states(target, first, ours, size);
        sc_array_read_states(source, first, theirs, size);
        for (size_t at = 0; at < size; at++) {
            uint16_t headroom = (uint16_t)(top - ours[at]);
            ours[at] = (uint16_t)(ours[at] + (theirs[at] < headroom ? theirs[at] : headroom));
        }
        sc_array_write_states(target, first, ours, size);
    }
}

/* Merges two private arrays of the same length, for a caller that holds their locks. */
static void merge_private(const sc_merger *merger, merge_run *run, sc_array *target,
                          const sc_array *source)
{
    uint8_t *our_bytes = (uint8_t *)target->words;
    const uint8_t *their_bytes = (const uint8_t *)source->words;
    uint64_t done = merger->strategy == SUMS ? 0 : target->cells;
    if (merger->strategy == EVEN) {
        add_states(target, source);
    } else if (merger->strategy == PAIRS) {
        sc_merge_pairs(merger->pairs, merger->target, merger->source, our_bytes, their_bytes, done,
                       &run->generator);
    } else if (merger->strategy == BYTES) {
        done -= done % BYTES_STRIDE;
        sc_merge_bytes(&merger->bytes, merger->target, our_bytes, their_bytes, done,
                       &run->generator);
    } else if (merger->strategy == LANES) {
        uint64_t per_word = 64 / merger->target->cell_bits;
        done -= done % (per_word * MERGE_STRIDE);
        merger->kernel->merge(run, target->words, source->words, done / per_word);
    }
    for (uint64_t size; done < target->cells; done += size) {
        double ours[SUMS_BLOCK], theirs[SUMS_BLOCK];
        uint16_t states[SUMS_BLOCK];
        size = target->cells - done < SUMS_BLOCK ? target->cells - done : SUMS_BLOCK;
        sc_array_decode(target, done, ours, size);
        sc_array_decode(source, done, theirs, size);
        sc_round_sums(&merger->sums, ours, theirs, states, size, &run->generator);
        sc_array_write_states(target, done, states, size);
    }
}

/* Writes a merged block back to a shared target. `before` holds the words as they were copied out.
 * A word that another writer has changed since is written cell by cell. */
static void publish_block(merge_run *run, sc_array *target, uint64_t first, const uint64_t *before,
                          const sc_array *after)
{
    unsigned bits = target->table->cell_bits, per_word = 64 / bits;
    uint64_t *words = target->words + first / per_word;
    for (size_t index = 0; index * per_word < after->cells; index++) {
        uint64_t seen = before[index], wanted = after->words[index];
        if (wanted == seen || COMPARE_AND_SWAP(&words[index], &seen, wanted))
            continue;
        for (unsigned field = 0; field < per_word; field++)
            sc_array_move_shared(target, first + index * per_word + field,
                                 field_of(before[index], field * bits, bits),
                                 field_of(wanted, field * bits, bits), &run->generator);
    }
}

static void merge_in_blocks(const sc_merger *merger, merge_run *run, sc_array *target,
                            sc_array *source)
{
    for (uint64_t first = 0, size; first < target->cells; first += size) {
        size = block_size(target->cells - first);
        uint64_t before[BLOCK_WORDS], after[BLOCK_WORDS], added[BLOCK_WORDS];
        sc_array block = block_of(target, first, size, after);
        sc_array addend = block_of(source, first, size, added);
        if (target->shared)
            memcpy(before, after, words_for(target->table, size) * sizeof *before);
        merge_private(merger, run, &block, &addend);
        if (target->shared)
            publish_block(run, target, first, before, &block);
    }
}

void sc_impl_array_merge(const sc_merger *merger, sc_array *target, sc_array *source,
                         uint64_t stream)
{
    merge_run run = start_run(merger, stream);
    /* Lock in order of address. Otherwise a += b and b += a in two threads could deadlock. */
    bool target_first = (uintptr_t)target < (uintptr_t)source;
    sc_array_lock(target_first ? target : source);
    if (target != source)
        sc_array_lock(target_first ? source : target);

    if (!target->shared && !source->shared)
        merge_private(merger, &run, target, source);
    else
        merge_in_blocks(merger, &run, target, source);

    if (target != source)
        sc_array_unlock(source);
    sc_array_unlock(target);
}

void sc_impl_array_set_counts(sc_array *array, uint64_t first, const double *counts, size_t count)
{
    static const double zeros[SUMS_BLOCK];
    const sums_plan plan = sc_plan_sums(array->table, true);
    uint64_t generator = new_generator(0);
    sc_array_lock(array);
    for (size_t done = 0, size; done < count; done += size) {
        double own[SUMS_BLOCK];
        uint16_t states[SUMS_BLOCK];
        size = count - done < SUMS_BLOCK ? count - done : SUMS_BLOCK;
        for (size_t at = 0; at < size; at++)
            own[at] = non_negative(counts[done + at]);
        sc_round_sums(&plan, zeros, own, states, size, &generator);
        sc_array_write_states(array, first + done, states, size);
    }
    sc_array_unlock(array);
}
