/*
 * This is Raffaello Giulietti's Schubfach method. The C library cannot be used instead: it has no
 * shortest format, it follows the locale, and one call takes longer than all the rest of a series.
 *
 * The reals that round to a double form an interval. Scale it by the power of ten that leaves it
 * between 1 and 10 wide. It then holds at most one multiple of ten, which is the answer if it is
 * there. Otherwise the answer is one of the two integers on either side of the value.
 */
#include "export/decimal.h"

#include <stdbool.h>

#include "base/words.h"

__extension__ typedef unsigned __int128 uint128;

/* The powers of ten */

enum { LEAST_POWER = -292, GREATEST_POWER = 324, LIMBS = 20 };

/* The leading 128 bits of each power, rounded up. They are computed on first use. Threads that do
 * so at the same time store the same values, so there is no lock for a fork to leave held. */
static struct leading_bits {
    uint64_t high, low;
} powers[GREATEST_POWER - LEAST_POWER + 1];
static bool has_powers;

/* `limbs` is a long integer with its least significant word first, and its lowest two words spare.
 * If `is_inexact`, it has been rounded down. */
static void store_power(int power, const uint64_t limbs[LIMBS], bool is_inexact)
{
    int top = LIMBS - 1;
    while (limbs[top] == 0)
        top--;
    int shift = __builtin_clzll(limbs[top]);
    uint128 third = (uint128)limbs[top - 2] << shift;
    uint128 bits = ((uint128)limbs[top] << 64 | limbs[top - 1]) << shift | third >> 64;
    is_inexact |= (uint64_t)third != 0;
    for (int at = 0; at < top - 2; at++)
        is_inexact |= limbs[at] != 0;
    bits += is_inexact;
    STORE(&powers[power - LEAST_POWER].high, (uint64_t)(bits >> 64));
    STORE(&powers[power - LEAST_POWER].low, (uint64_t)bits);
}

__attribute__((cold, noinline)) static void compute_powers(void)
{
    uint64_t rising[LIMBS] = {[2] = 1}, falling[LIMBS] = {[LIMBS - 1] = 1};
    for (int power = 0; power <= GREATEST_POWER; power++) {
        store_power(power, rising, false);
        uint128 carry = 0;
        for (int at = 0; at < LIMBS; at++, carry >>= 64)
            rising[at] = (uint64_t)(carry += (uint128)rising[at] * 10);
    }
    for (int power = -1; power >= LEAST_POWER; power--) {
        /* Half a word at a time, since a 128-bit division needs the compiler's runtime library. */
        uint64_t rest = 0;
        for (int at = LIMBS - 1; at >= 0; at--) {
            uint64_t high = rest << 32 | falling[at] >> 32;
            uint64_t low = high % 10 << 32 | (uint32_t)falling[at];
            falling[at] = high / 10 << 32 | low / 10;
            rest = low % 10;
        }
        store_power(power, falling, true);
    }
    __atomic_store_n(&has_powers, true, __ATOMIC_RELEASE);
}

static struct leading_bits power_of_ten(int power)
{
    if (!ACQUIRE(&has_powers))
        compute_powers();
    const struct leading_bits *found = &powers[power - LEAST_POWER];
    return (struct leading_bits){LOAD(&found->high), LOAD(&found->low)};
}

/* The search */

/* Returns factor * power / 2^128, rounded to odd, so that it compares with any even number just as
 * the exact product does. A remainder of 1 comes only from the rounding of the power. */
static uint64_t scaled(uint64_t factor, struct leading_bits power)
{
    uint128 product = (uint128)power.high * factor + ((uint128)power.low * factor >> 64);
    return (uint64_t)(product >> 64) | ((uint64_t)product > 1);
}

static struct decimal search(double value)
{
    const uint64_t hidden_bit = UINT64_C(1) << 52;
    uint64_t fraction = bits_of(value) % hidden_bit;
    int biased = (int)(bits_of(value) >> 52);
    /* The value is significand * 2^binary. */
    uint64_t significand = biased != 0 ? hidden_bit | fraction : fraction;
    int binary = (biased != 0 ? biased : 1) - 1075;
    /* Below a power of two the doubles are twice as close, so the interval is 3/4 as wide. */
    bool is_narrow = fraction == 0 && biased > 1;

    /* These constants are log10(2), log10(4/3) and log2(10) in fixed point. */
    int exponent = (binary * 1262611 - (is_narrow ? 524031 : 0)) >> 22;
    int shift = binary + (-exponent * 1741647 >> 19) + 1;
    struct leading_bits power = power_of_ten(-exponent);

    /* All three are in quarters. A tie rounds to even, so an odd value does not own its ends. */
    uint64_t middle = scaled(4 * significand << shift, power), is_odd = significand % 2;
    uint64_t lowest = scaled((4 * significand - 2 + is_narrow) << shift, power) + is_odd;
    uint64_t highest = scaled((4 * significand + 2) << shift, power) - is_odd;

    uint64_t units = middle / 4, tens = units / 10;
    bool below_fits = lowest <= 40 * tens, above_fits = 40 * (tens + 1) <= highest;
    if (tens > 0 && below_fits != above_fits)
        return (struct decimal){tens + above_fits, exponent + 1};
    below_fits = lowest <= 4 * units;
    above_fits = 4 * (units + 1) <= highest;
    bool above_is_nearer = middle + units % 2 > 4 * units + 2;
    return (struct decimal){units + (below_fits != above_fits ? above_fits : above_is_nearer),
                            exponent};
}

static inline void drop_zeros(struct decimal *number, uint64_t power, int zeros)
{
    if (number->digits % power == 0)
        *number = (struct decimal){number->digits / power, number->exponent + zeros};
}

struct decimal sc_shortest_decimal(double value)
{
    bool is_whole = value < 0x1p53 && (double)(int64_t)value == value;
    struct decimal number =
        is_whole ? (struct decimal){(uint64_t)(int64_t)value, 0} : search(value);
    if (number.digits % 10 == 0) {
        number = (struct decimal){number.digits / 10, number.exponent + 1};
        drop_zeros(&number, 100000000, 8);
        drop_zeros(&number, 10000, 4);
        drop_zeros(&number, 100, 2);
        drop_zeros(&number, 10, 1);
    }
    return number;
}
