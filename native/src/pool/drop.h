/* Removing an entry's series by the values of their labels. */
#ifndef SC_POOL_DROP_H
#define SC_POOL_DROP_H

#include "pool/entry.h"

/* Removes each series that has all these labels with these values, and sets `count` to how many
 * this call removed. `names` and `values` are lists (text.h) of one length. If they are empty,
 * every series is removed. The entry itself stays, so its handles go on making series. */
SC_API sc_status sc_impl_series_drop(sc_family *entry, sc_text names, sc_text values,
                                     uint64_t *count);

#endif
