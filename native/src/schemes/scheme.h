/* Functions on schemes that the rest of the core needs, and that are not public. */
#ifndef SC_SCHEME_H
#define SC_SCHEME_H

#include "scalable_counters/scheme.h"

/* Returns whether these are exactly the bytes that one of the sc_scheme_* constructors makes. Use
 * it on any scheme that comes from a file or from a user. */
bool sc_scheme_is_valid(const sc_scheme *scheme);

/* Returns whether two schemes have the same kind and parameters. */
bool sc_scheme_equal(const sc_scheme *one, const sc_scheme *other);

/* Returns the default scheme: Adaptive, with an error of 1 % and a largest step of 1024. */
sc_scheme sc_scheme_default(void);

/* Returns the number of events up to which the estimate is always the true count. */
SC_API double sc_impl_scheme_exact_up_to(const sc_scheme *scheme);

/* Returns whether the scheme stores its count as a plain integer. */
static inline bool counts_in_integers(const sc_scheme *scheme)
{
    return scheme->kind == SC_EXACT || scheme->kind == SC_ADAPTIVE || scheme->kind == SC_PER_CPU;
}

/* Returns whether the scheme stores its count as one state, which events advance by chance. */
static inline bool is_probabilistic(const sc_scheme *scheme)
{
    return scheme->kind >= SC_MORRIS && scheme->kind <= SC_SAMPLED;
}

#endif
