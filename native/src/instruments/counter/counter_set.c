#include "instruments/counter/counter_set.h"

#include "instruments/counter/real_count.h"
#include "instruments/counter/whole_count.h"

#define RESTARTED (UINT64_C(1) << 56)

/* The number of the restart that left this mark in the whole pair, or 0 if a clearing left it. */
static uint64_t restart_number(uint64_t whole_mark)
{
    return whole_mark & RESTARTED ? whole_mark % RESTARTED : 0;
}

void sc_counter_load_both(const sc_counter *counter, struct totals *whole, struct totals *fractions)
{
    uint64_t mark;
    do {
        mark = sc_whole_mark(counter);
        *whole = sc_whole_totals(counter);
        bool is_behind = sc_real_mark(counter) < restart_number(mark);
        *fractions = is_behind ? (struct totals){0} : sc_real_totals(counter);
    } while (sc_whole_mark(counter) != mark);
}

uint64_t sc_impl_counter_mark(const sc_counter *counter)
{
    return sc_whole_mark(counter);
}

static void finish_restart(sc_counter *counter)
{
    uint64_t number = restart_number(sc_whole_mark(counter));
    if (number != 0)
        sc_real_restart(counter, number);
}

static void restart(sc_counter *counter)
{
    uint64_t mark, number;
    do {
        mark = sc_whole_mark(counter);
        number = sc_real_mark(counter);
        number = ((number > mark % RESTARTED ? number : mark) + 1) % RESTARTED;
    } while (!sc_whole_restart(counter, mark, RESTARTED | number));
    finish_restart(counter);
}

void sc_impl_counter_add_any(sc_counter *counter, double amount)
{
    if (amount > MAX_FETCH_ADD_AMOUNT || !is_whole(amount))
        finish_restart(counter);
    if (sc_counter_add_real(counter, amount) != SC_OK)
        add_fraction(counter, amount);
}

/* Loads the value's two parts, for a compare-and-swap on the fractions. */
static double load_for_writing(sc_counter *counter, uint64_t *fractions)
{
    struct totals whole, real;
    finish_restart(counter);
    sc_counter_load_both(counter, &whole, &real);
    *fractions = real.now;
    return (double)whole.now;
}

/* Below 2^53, a double less a smaller integer is exact, so the two parts add up to the double. */
static bool replace_fractions(sc_counter *counter, uint64_t seen, double sum)
{
    return PUBLISH(&real_pair_of(counter)[1], &seen, bits_of(fabs(sum)));
}

bool sc_impl_counter_set(sc_counter *counter, double value)
{
    uint64_t fractions;
    double whole = load_for_writing(counter, &fractions);
    bool falls = value < whole + double_of(fractions), restarts = value == 0 || value < whole;
    if (restarts)
        restart(counter);
    /* Events that follow the restart are added to the new value. */
    while (value != 0 && !replace_fractions(counter, fractions, restarts ? value : value - whole)) {
        whole = load_for_writing(counter, &fractions);
        whole = whole > value ? value : whole;
    }
    return falls;
}

void sc_impl_counter_replace_part(sc_counter *counter, double old_part, double new_part)
{
    for (;;) {
        uint64_t fractions;
        double whole = load_for_writing(counter, &fractions), total = whole + double_of(fractions);
        bool is_alone = total == old_part || (isnan(total) && isnan(old_part));
        double wanted = is_alone ? new_part : total + (new_part - old_part);
        wanted = wanted < 0 ? 0 : wanted;
        if (wanted < whole) {
            double excess = fmin(whole - floor(wanted), 0x1p63);
            sc_whole_subtract(counter, (uint64_t)excess);
            old_part -= excess;
        } else if (replace_fractions(counter, fractions, wanted - whole)) {
            return;
        }
    }
}
