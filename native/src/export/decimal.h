/* The shortest decimal number that reads back as a given double. */
#ifndef SC_DECIMAL_H
#define SC_DECIMAL_H

#include <stdint.h>

/* The number digits * 10^exponent. */
struct decimal {
    uint64_t digits;
    int exponent;
};

/* Returns the digits of Python's `repr`, with no trailing zero: the fewest that identify the value,
 * and of those the nearest to it. The value must be finite and above zero. */
struct decimal sc_shortest_decimal(double value);

#endif
