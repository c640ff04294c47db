/*
 * Which vector instructions this x86-64 processor has.
 *
 * __builtin_cpu_supports is not used, because it needs the compiler's runtime library, which
 * wheels are built without (see native/wheel/build_wheels.py).
 */
#ifndef SC_X86_FEATURES_H
#define SC_X86_FEATURES_H

#include "scalable_counters/base.h"

#ifdef __x86_64__
bool sc_has_avx2(void);

/* Both the foundation (F), and the instructions on bytes and words (BW). */
bool sc_has_avx512(void);
#endif

#endif
