/* A lock in one word, which starts at 0, and which a forked child finds free. */
#ifndef SC_ARRAY_LOCK_H
#define SC_ARRAY_LOCK_H

#include <stdint.h>

void sc_word_lock(uint32_t *word);
void sc_word_unlock(uint32_t *word);

#endif
