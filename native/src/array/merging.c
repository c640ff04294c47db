/* Merging arrays of any two widths, private or shared, by way of the kernels. */
#include "array/cells.h"
#include "schemes/scheme.h"

enum { BLOCK_WORDS = BLOCK_CELLS / 4 };

static merge_run start_run(const sc_array *target, const sc_array *source, uint64_t stream)
{
    merge_run run = {target->table, source->table, new_generator(stream), {{0}}};
    for (size_t half = 0; half < 2; half++)
        for (size_t lane = 0; lane < MAX_LANES / 4; lane++)
            run.lane_generators[half][lane] = sc_impl_next_random(&run.generator);
    return run;
}

/* Some cells of an array, as a private array: the very words, or if they are shared, a copy. */
static sc_array block_of(sc_array *array, uint64_t first, size_t cells, uint64_t *buffer)
{
    uint64_t word = words_for(array->table, first);
    if (array->shared)
        sc_impl_array_get_words(array, word, buffer, words_for(array->table, cells));
    return (sc_array){array->table, array->shared ? buffer : array->words + word, cells, false, 0};
}

/* Two private arrays of one length. */
static void merge_private(merge_run *run, sc_array *target, const sc_array *source)
{
    uint64_t per_word = 64 / run->target->cell_bits, words = 0;
    if (sc_impl_table_is_vectorised(run->target) &&
        sc_scheme_equal(&run->target->scheme, &run->source->scheme)) {
        words = target->cells / per_word / MERGE_STRIDE * MERGE_STRIDE;
        run->target->kernel->merge(run, target->words, source->words, words);
    }
    uint16_t ours[BLOCK_CELLS], theirs[BLOCK_CELLS];
    for (uint64_t first = words * per_word, size; first < target->cells; first += size) {
        size = block_size(target->cells - first);
        sc_array_read_states(target, first, ours, size);
        sc_array_read_states(source, first, theirs, size);
        sc_merge_states(run, ours, theirs, size);
        sc_array_write_states(target, first, ours, size);
    }
}

/* Swaps in each word that the merge changed, or cell by cell where another writer came first. */
static void publish_block(merge_run *run, sc_array *target, uint64_t first, const uint64_t *before,
                          const sc_array *after)
{
    unsigned bits = target->table->cell_bits, per_word = 64 / bits;
    uint64_t *words = target->words + first / per_word;
    for (size_t index = 0; index * per_word < after->cells; index++) {
        uint64_t seen = before[index], wanted = after->words[index];
        if (wanted == seen || SWAP(&words[index], &seen, wanted))
            continue;
        for (unsigned field = 0; field < per_word; field++)
            sc_array_move_shared(target, first + index * per_word + field,
                                 field_of(before[index], field * bits, bits),
                                 field_of(wanted, field * bits, bits), &run->generator);
    }
}

static void merge_in_blocks(merge_run *run, sc_array *target, sc_array *source)
{
    for (uint64_t first = 0, size; first < target->cells; first += size) {
        size = block_size(target->cells - first);
        uint64_t before[BLOCK_WORDS], after[BLOCK_WORDS], added[BLOCK_WORDS];
        sc_array block = block_of(target, first, size, after);
        sc_array addend = block_of(source, first, size, added);
        if (target->shared)
            memcpy(before, after, words_for(target->table, size) * sizeof *before);
        merge_private(run, &block, &addend);
        if (target->shared)
            publish_block(run, target, first, before, &block);
    }
}

void sc_impl_array_merge(sc_array *target, sc_array *source, uint64_t stream)
{
    merge_run run = start_run(target, source, stream);
    /* In one order for everyone, or a += b against b += a could deadlock. */
    bool target_first = (uintptr_t)target < (uintptr_t)source;
    sc_array_lock(target_first ? target : source);
    if (target != source)
        sc_array_lock(target_first ? source : target);

    if (!target->shared && !source->shared)
        merge_private(&run, target, source);
    else
        merge_in_blocks(&run, target, source);

    if (target != source)
        sc_array_unlock(source);
    sc_array_unlock(target);
}
