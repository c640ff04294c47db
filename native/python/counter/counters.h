/* Adds a Python number to a counter. The Prometheus methods use this too. */
#ifndef SC_COUNTERS_H
#define SC_COUNTERS_H

#include "common/numbers.h"
#include "instruments/counter/real_count.h"
#include "instruments/counter/whole_count.h"

extern PyTypeObject counter_type, local_counter_type;

int add_counters(PyObject *module);

/* The slow path of add_amount. */
int add_other_amount(sc_counter *counter, PyObject *amount);

/* What `inc(amount)` does. Returns 0, or -1 with an exception set and nothing added: TypeError for
 * a kind of number that the scheme does not take, and ValueError for one out of its range. */
static inline int add_amount(sc_counter *counter, PyObject *amount)
{
    Py_ssize_t small;
    if (is_small_int(amount, &small) && small >= 0) {
        if (small <= 1 || !try_fetch_add_whole(counter, (uint64_t)small))
            sc_counter_add(counter, (uint64_t)small);
        return 0;
    }
    if (PyFloat_CheckExact(amount) && counter->scheme.kind == SC_REAL) {
        double real = PyFloat_AS_DOUBLE(amount);
        if (real > 0 && real < 0x1p52 && !is_whole(real)) {
            add_fraction(counter, real);
            return 0;
        }
        if (sc_counter_add_real(counter, real) == SC_OK)
            return 0;
    }
    return add_other_amount(counter, amount);
}

#endif
