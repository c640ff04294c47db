/* Schemes, as the rest of the core sees them. */
#ifndef SC_SCHEME_H
#define SC_SCHEME_H

#include "scalable_counters/scheme.h"

/* Whether one of the sc_scheme functions made these very bytes. */
bool sc_scheme_is_valid(const sc_scheme *scheme);

bool sc_scheme_equal(const sc_scheme *one, const sc_scheme *other);

/* Adaptive, with its default error and max_step. */
sc_scheme sc_scheme_default(void);

/* Up to this many events, the estimate is the true count. */
SC_API double sc_impl_scheme_exact_up_to(const sc_scheme *scheme);

static inline bool counts_in_integers(const sc_scheme *scheme)
{
    return scheme->kind == SC_EXACT || scheme->kind == SC_ADAPTIVE || scheme->kind == SC_PER_CPU;
}

/* Whether a count is one state, which events climb by chance. */
static inline bool is_probabilistic(const sc_scheme *scheme)
{
    return scheme->kind >= SC_MORRIS && scheme->kind <= SC_SAMPLED;
}

#endif
