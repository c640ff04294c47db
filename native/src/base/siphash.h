#ifndef SC_SIPHASH_H
#define SC_SIPHASH_H

#include "scalable_counters/base.h"

/* SipHash-1-3, by Aumasson and Bernstein. Without the key, no one can make inputs collide. */
SC_API uint64_t sc_impl_siphash(uint64_t key0, uint64_t key1, const void *bytes, size_t size);

#endif
