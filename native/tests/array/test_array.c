/* Tests every merge kernel that this processor runs against the scalar rules of schemes/states.h,
 * and tests arrays under threads. */
#include <pthread.h>

#include "array/cells.h"
#include "array/counting.h"
#include "array/inc.h"
#include "array/merge/plan.h"
#include "array/merge/sums.h"
#include "array/merging.h"
#include "array/reading.h"
#include "check.h"
#include "schemes/states.h"

static sc_array new_array(const sc_table *table, uint64_t cells, bool shared)
{
    /* Allocate exactly the words needed, so that AddressSanitizer sees any overrun. */
    uint64_t *words = calloc(words_for(table, cells), sizeof *words);
    CHECK(words != NULL);
    return (sc_array){.table = table, .words = words, .cells = cells, .shared = shared};
}

static uint16_t state_near(uint16_t state, uint16_t top)
{
    uint64_t draw = sc_impl_random(), apart = (draw >> 32 & 0xffff) >> draw % 17;
    return (uint16_t)((state + apart) % (top + 1u));
}

static sc_rounding exact_merge(const sc_scheme *scheme, uint16_t one, uint16_t other)
{
    uint16_t high = one > other ? one : other, low = one > other ? other : one;
    return sc_state_round(scheme, high, sc_impl_state_estimate(scheme, low));
}

/* A vector kernel is exact only if every position that it computes is within its plan's margin. */
static void positions_are_within_the_margin(const sc_table *table, const merge_kernel *kernel,
                                            const merge_plan *plan)
{
    enum { PAIRS = SLOWED ? 1 << 14 : 1 << 18 };
    static uint16_t ones[PAIRS], others[PAIRS], whole[PAIRS], fraction[PAIRS];
    for (size_t pair = 0; pair < PAIRS; pair++) {
        ones[pair] = (uint16_t)(sc_impl_random() % (table->top + 1u));
        others[pair] = state_near(ones[pair], table->top);
    }
    kernel->locate(plan, ones, others, PAIRS, whole, fraction);
    for (size_t pair = 0; pair < PAIRS; pair++) {
        sc_rounding exact = exact_merge(&table->scheme, ones[pair], others[pair]);
        double distance = (double)exact.lower - whole[pair] + exact.chance;
        double excess = ldexp(distance, plan->fraction_bits) - fraction[pair] - plan->least_error;
        CHECK(excess > -1e-6 || exact.lower == table->top);
        CHECK(excess < plan->margin - 1 + 1e-6);
    }
}

/* Checks the same of the formula in sums.c, at every state and at random counts between states. */
static void the_formula_is_within_the_margin(const sc_table *table)
{
    sums_plan plan = sc_plan_sums(table, false);
    CHECK(plan.method != SUMS_BY_TABLE);
    for (unsigned trial = 0; trial < (SLOWED ? 1 << 16 : 1 << 20); trial++) {
        unsigned state = trial % table->top;
        double part = trial < table->top ? 0 : (double)(sc_impl_random() >> 11) * 0x1p-53;
        double sum = table->estimates[state] +
                     part * (table->estimates[state + 1] - table->estimates[state]);
        CHECK_NEAR(sc_locate_sum(&plan, sum), ldexp(state + part, SUMS_FRACTION_BITS),
                   plan.margin - 1);
    }
    CHECK(sc_locate_sum(&plan, INFINITY) - plan.margin >= table->top << SUMS_FRACTION_BITS);
}

static void formulas_follow_the_scheme(void)
{
    static const uint64_t sizes[] = {1, 2, 3, 20, 100, 1000, 2048};
    static const double ranges[] = {1e5, 1e9, 1e18, 1e30};
    for (unsigned bits = 4; bits <= 16; bits += SLOWED ? 12 : 4)
        for (size_t size = 0; size < sizeof sizes / sizeof *sizes; size++)
            for (size_t range = 0; range < sizeof ranges / sizeof *ranges; range++) {
                double levels = (double)(1u << bits) / (double)sizes[size];
                double q = fmin(2, pow(ranges[range] / 10, 1 / levels));
                sc_scheme scheme;
                CHECK(sc_scheme_csuros(&scheme, sizes[size], q, bits) == SC_OK);
                sc_table *table = sc_impl_table_new(&scheme);
                the_formula_is_within_the_margin(table);
                sc_impl_table_free(table);
            }
}

static void merges_round_without_bias(const sc_merger *merger, const sc_table *table,
                                      uint64_t cells, bool shared)
{
    sc_array target = new_array(table, cells, shared), source = new_array(table, cells, false);
    uint16_t *ones = calloc(3 * cells, sizeof *ones), *others = ones + cells;
    uint16_t *merged = others + cells;
    for (size_t cell = 0; cell < cells; cell++) {
        ones[cell] = (uint16_t)(sc_impl_random() % (table->top + 1u));
        others[cell] = state_near(ones[cell], table->top);
    }
    CHECK(sc_impl_array_set_states(&target, 0, ones, cells) == cells);
    CHECK(sc_impl_array_set_states(&source, 0, others, cells) == cells);
    sc_impl_array_merge(merger, &target, &source, 0);
    sc_impl_array_get_states(&target, 0, merged, cells);

    double surplus = 0, variance = 0;
    for (size_t cell = 0; cell < cells; cell++) {
        sc_rounding exact = exact_merge(&table->scheme, ones[cell], others[cell]);
        double advanced = merged[cell] - (double)exact.lower;
        CHECK(advanced == 0 || (advanced == 1 && exact.chance > 0));
        surplus += advanced - exact.chance;
        variance += exact.chance * (1 - exact.chance);
    }
    CHECK_NEAR(surplus, 0, 5 * sqrt(variance) + 2);
    free(ones);
    free(target.words);
    free(source.words);
}

static void kernel_follows_the_scheme(unsigned kernel)
{
    static const struct {
        uint64_t m;
        double q;
        unsigned bits;
    } schemes[] = {{1, 1.08, 8}, {1, 1.1, 8},   {1, 2, 8},     {16, 2, 8},    {4, 1.3, 8},
                   {3, 2, 6},    {1, 1.04, 10}, {8, 1.2, 10},  {32, 2, 10},   {2, 2, 7},
                   {64, 2, 12},  {1024, 2, 16}, {2048, 2, 16}, {32768, 2, 16}};
    fprintf(stderr, "%s\n", sc_impl_kernel_name(kernel));
    for (size_t index = 0; index < sizeof schemes / sizeof *schemes; index++) {
        sc_scheme scheme;
        CHECK(!sc_scheme_csuros(&scheme, schemes[index].m, schemes[index].q, schemes[index].bits));
        sc_table *table = sc_impl_table_new(&scheme);
        merge_plan plan = sc_plan_lanes(table, sc_merge_kernel(kernel));
        CHECK((plan.method != MERGE_NO_PLAN) == (sc_merge_kernel(kernel)->merge != NULL));
        if (plan.method != MERGE_NO_PLAN)
            positions_are_within_the_margin(table, sc_merge_kernel(kernel), &plan);
        sc_merger *merger = sc_impl_merger_new(table, table, kernel);
        for (uint64_t cells = 1; cells < (SLOWED ? 20000 : 200000); cells = 3 * cells + 2)
            merges_round_without_bias(merger, table, cells, cells % 7 < 3);
        sc_impl_merger_free(merger);
        sc_impl_table_free(table);
    }
}

/* An event advanced state 3, whose gap is 8, but finds the cell at state 5, whose gap is 32. It
 * must then advance the cell a quarter of the time. */
static void an_event_that_is_overtaken_keeps_its_weight(void)
{
    enum { TRIALS = 20000 };
    sc_scheme scheme;
    CHECK(sc_scheme_morris(&scheme, 2, 8) == SC_OK);
    sc_table *table = sc_impl_table_new(&scheme);
    uint64_t word, generator = new_generator(0), advances = 0;
    sc_array array = {.table = table, .words = &word, .cells = 1, .shared = true};
    for (int trial = 0; trial < TRIALS; trial++) {
        word = 5;
        sc_array_move_shared(&array, 0, 3, 4, &generator);
        advances += word - 5;
    }
    CHECK_NEAR(advances, TRIALS / 4.0, 5 * sqrt(TRIALS * 3 / 16.0));
    sc_impl_table_free(table);
}

enum { THREADS = 3, CELLS = 1000, ROUNDS = 40 };

static void *count_everywhere(void *context)
{
    sc_array *array = context, ones = new_array(array->table, CELLS, false);
    int64_t indices[CELLS];
    for (int cell = 0; cell < CELLS; cell++)
        indices[cell] = -1 - cell;
    const int64_t *axes[] = {indices};
    sc_events events = {.indices = axes, .shape = &ones.cells, .axes = 1, .count = CELLS, .run = 1};
    sc_merger *merger = sc_impl_merger_new(array->table, array->table, 0);
    sc_impl_array_inc(&ones, &events, NULL);
    for (int round = 0; round < ROUNDS; round++) {
        for (uint64_t cell = 0; round % 2 == 1 && cell < CELLS; cell++)
            sc_impl_array_inc_cell(array, cell, NULL);
        if (round % 2 == 0)
            sc_impl_array_inc(array, &events, NULL);
        sc_impl_array_merge(merger, array, &ones, 0);
    }
    sc_impl_merger_free(merger);
    free(ones.words);
    return NULL;
}

static void threads_lose_no_event(unsigned bits, bool shared)
{
    sc_scheme scheme;
    CHECK(sc_scheme_exact(&scheme, bits) == SC_OK);
    sc_table *table = sc_impl_table_new(&scheme);
    sc_array array = new_array(table, CELLS, shared);
    pthread_t threads[THREADS];
    for (int thread = 0; thread < THREADS; thread++)
        CHECK(pthread_create(&threads[thread], NULL, count_everywhere, &array) == 0);
    for (int thread = 0; thread < THREADS; thread++)
        CHECK(pthread_join(threads[thread], NULL) == 0);
    for (uint64_t cell = 0; cell < CELLS; cell++)
        CHECK(sc_impl_array_estimate(&array, cell) == 2 * THREADS * ROUNDS);
    free(array.words);
    sc_impl_table_free(table);
}

int main(void)
{
    sc_seed(1);
    for (unsigned kernel = 0; sc_impl_kernel_name(kernel) != NULL; kernel++)
        RUN(kernel_follows_the_scheme(kernel));
    RUN(formulas_follow_the_scheme());
    RUN(an_event_that_is_overtaken_keeps_its_weight());
    for (unsigned bits = 8; bits <= 12; bits += 2) {
        RUN(threads_lose_no_event(bits, false));
        RUN(threads_lose_no_event(bits, true));
    }
    return 0;
}
