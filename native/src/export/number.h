/* Numbers as prometheus_client writes them. Each function returns the address after its text. */
#ifndef SC_NUMBER_H
#define SC_NUMBER_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* The space that each function needs, which is that of "-1.2345678901234567e-123". It may
 * overwrite all of that space, even if the text is shorter. */
enum { NUMBER_SPACE = 24 };

/* Writes what the library's `floatToGoString` returns. That is Python's `repr`, except that a
 * positive number has an exponent from a million on. With `long_exponents`, 1e10 to 1e15 are
 * written as "1e+010" and so on, as older releases of the library do. */
char *sc_append_number(char *end, double value, bool long_exponents);

/* The digits of 00 to 99. */
extern const char sc_digit_pairs[200];

/* Writes the same as sc_append_number does for `(double)count`, but faster. */
static inline char *append_count(char *end, uint64_t count, bool long_exponents)
{
    if (count >= 1000000)
        return sc_append_number(end, (double)count, long_exponents);
    /* Put six digits and ".0" in one word, and shift out the leading zeros. */
    uint32_t small = (uint32_t)count;
    uint16_t high, middle, low;
    memcpy(&high, sc_digit_pairs + 2 * (small / 10000), 2);
    memcpy(&middle, sc_digit_pairs + 2 * (small / 100 % 100), 2);
    memcpy(&low, sc_digit_pairs + 2 * (small % 100), 2);
    uint64_t word =
        high | (uint64_t)middle << 16 | (uint64_t)low << 32 | (uint64_t)('.' | '0' << 8) << 48;
    /* The sixth byte of the mask is no digit, so that zero keeps its last. */
    int zeros = __builtin_ctzll(word ^ UINT64_C(0x003030303030)) / 8;
    word >>= 8 * zeros;
    memcpy(end, &word, sizeof word);
    return end + 8 - zeros;
}

#endif
