/*
 * What a writer does when its compare-and-swap fails. Each test hands it a state that the word no
 * longer holds, which is a collision that needs no second core and repeats with the seed.
 */
#include "base/words.h"
#include "check.h"
#include "instruments/counter/counter.h"
#include "instruments/counter/uncertainty.h"
#include "scalable_counters.h"
#include "schemes/states.h"

enum { TRIALS = SLOWED ? 5000 : 50000, WINS = 1 /* a draw that any usual chance accepts */ };

static sc_scheme scheme;

static double estimate(uint64_t state)
{
    return sc_impl_state_estimate(&scheme, state);
}

static void adds_its_amount_on_average(sc_status made, double seen_count, double true_count)
{
    CHECK(made == SC_OK);
    uint64_t seen = sc_state_round(&scheme, 0, seen_count).lower;
    uint64_t held = sc_state_round(&scheme, 0, true_count).lower;
    CHECK(seen != held);
    static const double amounts[] = {1, 2, 11};
    for (size_t index = 0; index < sizeof amounts / sizeof *amounts; index++) {
        double amount = amounts[index], sum = 0, squares = 0;
        for (int trial = 0; trial < TRIALS; trial++) {
            uint64_t word = held;
            sc_leftover leftover = amount == 1
                                       ? sc_shared_word_inc(&scheme, &word, seen, sc_impl_random())
                                       : sc_shared_word_add(&scheme, &word, seen, amount);
            double added = estimate(word) - estimate(held) + leftover.weight;
            CHECK(added >= 0 && (leftover.weight == 0 || held < seen));
            sum += added - amount;
            squares += (added - amount) * (added - amount);
        }
        CHECK_NEAR(sum, 0, 5 * sqrt(squares) + 1e-6);
    }
}

static void is_unbiased_whether_it_lost_to_a_writer_or_a_reset(sc_status made)
{
    adds_its_amount_on_average(made, 20, 90);
    adds_its_amount_on_average(made, 90, 5);
}

static void a_weight_drawn_before_a_reset_is_not_called_exact_after_it(void)
{
    sc_scheme_csuros(&scheme, 16, 2, 8);
    uint64_t with_gap_4 = 32;
    sc_counter *counter = sc_counter_new(&scheme);
    sc_impl_counter_climb(counter, with_gap_4, WINS);
    sc_reading reading = sc_counter_reset(counter);
    CHECK(reading.value == 4 && !reading.exact && reading.stddev >= 3);
    CHECK(sc_counter_read(counter).exact);

    sc_local_counter *local = sc_local_counter_new(&scheme);
    sc_local_counter_inc(local);
    sc_impl_cell_climb(local, sc_impl_own_cell_in(local->blocks[1][sc_impl_thread.block]),
                       with_gap_4, WINS);
    sc_local_counter_merge_into(local, counter);
    sc_reading readings[] = {sc_counter_read(counter), sc_local_counter_reset(local)};
    for (int index = 0; index < 2; index++)
        CHECK(readings[index].value == 5 && !readings[index].exact && readings[index].stddev >= 3);
    CHECK(sc_local_counter_read(local).exact);
    sc_local_counter_free(local);
    sc_counter_free(counter);
}

static void a_true_amount_stays_whole_and_exact_across_a_reset(void)
{
    sc_scheme_csuros(&scheme, 16, 2, 6);
    uint64_t word = 0;
    CHECK(sc_shared_word_inc(&scheme, &word, 7, WINS).weight == 0 && word == 1);
    CHECK(sc_shared_word_add(&scheme, &word, 7, 3).weight == 0 && word == 4);
    CHECK(sc_shared_word_add(&scheme, &word, scheme.top - 1, 1e9).weight == 0);
    CHECK(word == scheme.top);
}

static void no_reading_is_exact_during_an_inexact_update(void)
{
    sc_counter *counter = sc_counter_new(NULL);
    sc_begin_inexact_update(counter);
    CHECK(!sc_counter_read(counter).exact && !sc_counter_reset(counter).exact);
    CHECK(!sc_counter_read(counter).exact && sc_counter_read(counter).stddev == 0);
    sc_end_inexact_update(counter, 2);
    CHECK(!sc_counter_reset(counter).exact && sc_counter_read(counter).exact);
    sc_counter_free(counter);
}

static uint64_t after_colliding_at(uint64_t exponent, uint64_t mantissa)
{
    uint64_t word = exponent << 4 | mantissa;
    sc_shared_word_inc(&scheme, &word, word - 1, WINS);
    return word;
}

static void on_contention_halves_a_mantissa_past_the_threshold(void)
{
    sc_scheme_dlm_float(&scheme, 4, 8, 6, true);
    CHECK(after_colliding_at(0, 5) == 6);
    CHECK(after_colliding_at(0, 7) == (1 << 4 | 4));
    CHECK(after_colliding_at(1, 11) == (2 << 4 | 6));
    CHECK(after_colliding_at(1, 12) == (1 << 4 | 13)); /* odd, so halving would round it */
    CHECK(after_colliding_at(3, 11) == (3 << 4 | 12)); /* no exponent left */
}

int main(void)
{
    sc_seed(1);
    RUN(is_unbiased_whether_it_lost_to_a_writer_or_a_reset(sc_scheme_morris(&scheme, 1.3, 8)));
    RUN(is_unbiased_whether_it_lost_to_a_writer_or_a_reset(sc_scheme_csuros(&scheme, 6, 2, 8)));
    RUN(is_unbiased_whether_it_lost_to_a_writer_or_a_reset(sc_scheme_dlm_probability(&scheme, 9)));
    RUN(is_unbiased_whether_it_lost_to_a_writer_or_a_reset(sc_scheme_sampled(&scheme, 0.3, 8)));
    for (int on_contention = 0; on_contention < 2; on_contention++)
        RUN(is_unbiased_whether_it_lost_to_a_writer_or_a_reset(
            sc_scheme_dlm_float(&scheme, 4, 6, 8, on_contention)));
    RUN(a_weight_drawn_before_a_reset_is_not_called_exact_after_it());
    RUN(a_true_amount_stays_whole_and_exact_across_a_reset());
    RUN(no_reading_is_exact_during_an_inexact_update());
    RUN(on_contention_halves_a_mantissa_past_the_threshold());
    return 0;
}
