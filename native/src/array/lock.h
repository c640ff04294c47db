/* A mutex in one 32-bit word, for the threads of one process. The word starts at 0. A child process
 * finds the lock free, even if another thread held it at the fork. */
#ifndef SC_ARRAY_LOCK_H
#define SC_ARRAY_LOCK_H

#include <stdint.h>

/* Takes the lock, sleeping until it is free. It is not recursive. */
void sc_word_lock(uint32_t *word);

/* Releases the lock, and wakes one waiting thread if there may be any. */
void sc_word_unlock(uint32_t *word);

#endif
