/* Choosing a kernel, and making the plan by which it merges a scheme in the "lanes" strategy. */
#ifndef SC_ARRAY_MERGE_PLAN_H
#define SC_ARRAY_MERGE_PLAN_H

#include "array/merge/kernel.h"

/* Returns kernel number `index` among those that this processor can run, fastest first, or NULL
 * after the last. */
const merge_kernel *sc_merge_kernel(unsigned index);

/* Returns the plan for this scheme and kernel. Its method is MERGE_NO_PLAN if the kernel cannot
 * merge the scheme, or would leave too many cells ambiguous. */
merge_plan sc_plan_lanes(const sc_table *table, const merge_kernel *kernel);

#endif
