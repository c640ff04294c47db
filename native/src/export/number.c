#include "export/number.h"

#include <math.h>
#include <stdlib.h>

#include "export/decimal.h"

#define PAIRS_OF(tens)                                                                             \
    tens, '0', tens, '1', tens, '2', tens, '3', tens, '4', tens, '5', tens, '6', tens, '7', tens,  \
        '8', tens, '9'

const char sc_digit_pairs[200] = {PAIRS_OF('0'), PAIRS_OF('1'), PAIRS_OF('2'), PAIRS_OF('3'),
                                  PAIRS_OF('4'), PAIRS_OF('5'), PAIRS_OF('6'), PAIRS_OF('7'),
                                  PAIRS_OF('8'), PAIRS_OF('9')};

static inline char *append(char *end, const char *bytes, int size)
{
    return (char *)memcpy(end, bytes, (size_t)size) + size;
}

/* Writes the digits so that they stop just before `end`, and returns where they start. */
static char *prepend_digits(char *end, uint64_t number)
{
    for (; number >= 100; number /= 100)
        memcpy(end -= 2, sc_digit_pairs + 2 * (number % 100), 2);
    memcpy(end -= 2, sc_digit_pairs + 2 * number, 2);
    return end + (number < 10);
}

static char *append_scientific(char *end, const char *digits, int count, int exponent,
                               bool long_exponents)
{
    *end++ = digits[0];
    if (count > 1) {
        *end++ = '.';
        end = append(end, digits + 1, count - 1);
    }
    end = append(end, exponent < 0 ? "e-" : "e+", 2);
    int size = abs(exponent);
    if (size >= 100 || (long_exponents && exponent >= 10 && exponent <= 15))
        *end++ = (char)('0' + size / 100);
    return append(end, sc_digit_pairs + 2 * (size % 100), 2);
}

/* `whole` is how many digits come before the point. If it is negative, zeros follow the point. */
static char *append_fixed(char *end, const char *digits, int count, int whole)
{
    if (whole <= 0)
        return append(append(end, "0.000", 2 - whole), digits, count);
    if (whole >= count)
        return append(append(append(end, digits, count), "000000000000000", whole - count), ".0",
                      2);
    end = append(end, digits, whole);
    *end++ = '.';
    return append(end, digits + whole, count - whole);
}

char *sc_append_number(char *end, double value, bool long_exponents)
{
    if (isnan(value))
        return append(end, "NaN", 3);
    if (isinf(value))
        return append(end, value > 0 ? "+Inf" : "-Inf", 4);
    bool is_negative = signbit(value);
    if (is_negative)
        *end++ = '-';
    double size = fabs(value);
    if (size < 1e6 && (double)(uint32_t)size == size)
        return append_count(end, (uint32_t)size, long_exponents);

    struct decimal number = sc_shortest_decimal(size);
    char space[20];
    const char *digits = prepend_digits(space + sizeof space, number.digits);
    int count = (int)(space + sizeof space - digits), whole = count + number.exponent;
    return whole < -3 || whole > (is_negative ? 16 : 6)
               ? append_scientific(end, digits, count, whole - 1, long_exponents)
               : append_fixed(end, digits, count, whole);
}
