/*
 * Process slots and leader locks: which of a pool's processes are alive.
 *
 * A gauge with shares keeps a value for each process, and most such gauges count only the processes
 * that are alive. A table in the file could not say which those are, since a killed process tidies
 * nothing, and a process number is reused and means nothing in another PID namespace. So the file
 * does not record who is alive. Each process holds a byte-range lock instead, which the kernel
 * releases when it dies or calls exec. An *anchored* lock also survives the closing of descriptors,
 * and is used wherever it can be had (locks.h).
 *
 *     start of the range       length   meaning
 *     2^62 + slot * 2^45       token    A live process has this slot.
 *     2^61 + 2 * key           1        A live process is the leader for this key.
 *     2^60 + a random number   1        A probe of whether a lock can be anchored (locks.c).
 *     2^59                     1        An anonymous pool's maker has it open (locks.h).
 *     2^58                     1        A process is replacing the file (exclusive.h).
 *     2^56                     1        On POSIX, a process has the file open (os/locks.h).
 *
 * PROCESS SLOTS
 *
 * A slot is a number below SC_MAX_PROCESSES, and selects a process's share in every gauge. A later
 * process reuses the slot, so each holder also draws a random token, which is never 0. Its slot
 * lease is the two in one word, and the token tags each share that it writes.
 *
 *      63    60 59                                  16 15            0
 *     +--------+--------------------------------------+---------------+
 *     |   0    |                token                 |     slot      |
 *     +--------+--------------------------------------+---------------+
 *
 * Invariants:
 *   - No two live processes have the same slot, since two write locks cannot overlap.
 *   - The length of a slot's lock is its holder's token. So a share's writer is alive exactly if
 *     the share's tag has the length of the lock on its slot. The exception is a lock that is not
 *     anchored, from when closing a descriptor drops it until its process takes it again.
 *
 * Steps:
 *   - To join, at its first write to a share, a process draws a token and locks the lowest free
 *     slot with that length. One system call both takes the slot and publishes the token.
 *   - To read a gauge, a process asks for the length of the lock on each slot that has a share
 *     (F_OFD_GETLK). A snapshot asks once for each slot.
 *   - A forked child has no slot, and joins when it first writes.
 *
 * A kill leaves nothing half done, since one system call takes a slot and the kill releases it. A
 * stalled process keeps its own slot, and delays no other process. Within a process, a first write
 * to a series does take a lock: the mutex of descriptor.h. Later writes take none.
 *
 * WITHOUT A DESCRIPTOR
 *
 * A daemon may close every descriptor, and a pool that has no file cannot be opened again. A slot
 * whose lock is anchored survives that. But the process can no longer ask about other slots, and
 * its children cannot lock the file. Both turn to the kernel's list of all locks (os/lock_table.h).
 *
 *   - To read, a process looks for the slot's lock in that list.
 *   - To join, it takes a proxy lock: a lock on a private file, whose start names the pool and the
 *     slot, and whose length is the token. Only the highest quarter of the slots is held in this
 *     way, so a reader that has a descriptor needs the list only for a share in one of those.
 *
 *     2^57 + (45 bits that identify the pool) * 2^12 + slot
 *
 * Proxy locks do not exclude anything. So whoever takes a slot in that quarter, in either way,
 * first takes its lock and then looks in the list for a rival. Of two that race, at least one sees
 * the other, and moves on to another slot.
 *
 * If the list cannot be read, nothing is guessed: a first write fails unless the process has an
 * anchored slot, and a snapshot leaves out the gauges whose value depends on who is alive. Release
 * 1.1 does not know of proxy locks, and takes their holders for dead.
 *
 * LEADER LOCKS
 *
 * Some work must be done by one process at a time, such as reporting a pool to OpenTelemetry. Each
 * candidate tries for the lock of the work's key, and never waits for it. When the leader dies, the
 * next one to try succeeds. Keys are two bytes apart, since the kernel merges locks that touch.
 *
 * In tests/, instruments/test_gauge_shares.py checks slots through kills, exec, setuid and PID
 * namespaces; pool/test_pool_daemons.py checks them without a descriptor; and
 * pool/test_pool_leader_locks.py checks leader locks.
 */
#ifndef SC_POOL_PROCESSES_H
#define SC_POOL_PROCESSES_H

#include "pool/space.h"

/* A pool's `join` and `token_at`, which pool_memory.h describes. Safe in a signal handler. */
sc_status sc_pool_join(struct sc_pool_memory *pool_memory, uint64_t *lease);
sc_status sc_pool_token_at(struct sc_pool_memory *pool_memory, uint32_t slot, uint64_t *token);

/* Tries to become the leader for a key, of which only the low 60 bits count. `held` is also true if
 * this process was the leader already. The pool may be read-only. */
SC_API sc_status sc_impl_pool_take_leader_lock(sc_pool *pool, uint64_t key, bool *held);
SC_API void sc_impl_pool_release_leader_lock(sc_pool *pool, uint64_t key);

#endif
