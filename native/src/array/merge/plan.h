/* Choosing a kernel, and working out what it needs to know of a scheme. */
#ifndef SC_ARRAY_MERGE_PLAN_H
#define SC_ARRAY_MERGE_PLAN_H

#include "array/merge/kernel.h"

/* The kernels that this processor can run, fastest first; NULL after the last. */
const merge_kernel *sc_merge_kernel(unsigned index);

/* Its method is MERGE_NO_PLAN if this kernel cannot merge this scheme. */
merge_plan sc_plan_lanes(const sc_table *table, const merge_kernel *kernel);

#endif
