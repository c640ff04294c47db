#ifndef SC_REPAIR_H
#define SC_REPAIR_H

#include <stddef.h>

/* Recomputes the checksums and hashes in a pool's bytes. Without this, they would reject nearly
 * every mutation, and the fuzzer would never reach the later checks. `bytes` must be aligned as
 * malloc aligns. */
void repair_pool(char *bytes, size_t size);

#endif
