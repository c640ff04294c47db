/*
 * Defining a name, and removing it.
 *
 * Every worker of a service asks the pool for the same names when it starts, often at the same
 * moment. Those that ask for the same definition must get the same entry. One that asks for a
 * different definition must be refused, unless it may redefine the name, in which case both
 * definitions stay live and keep their own counts. Meanwhile any process may remove the name.
 *
 * One word in the name's record, `current`, settles all these races:
 *
 *      63                       32 31                                           0
 *     +---------------------------+----------------------------------------------+
 *     |       change count        |  line of the current definition, or NO_LINE  |
 *     +---------------------------+----------------------------------------------+
 *
 * Each change is a compare-and-swap that adds one to the count, so it fails if anything has changed
 * the word since it was read. Each definition also has a record state (record_state.h), and a copy
 * of the count from when it last became current, by which snapshots order the definitions.
 *
 * To ask for a definition, a process does the following. It starts again if step 5 or 6 finds that
 * another process got there first.
 *
 * 1. It takes a view of the name (name.h): `current`, and then the live definitions. If the newest
 *    of them matches the request, that is the result. If an older one does, it goes to step 5.
 * 2. If the name has another definition, live or current, and it may not redefine, it is refused.
 * 3. It finds or creates the records of the name and of the definition. A new definition starts as
 *    removed.
 * 4. If `current` was NO_LINE, it removes every definition, in case a remover has not finished.
 * 5. It reads the definition's record state, and then swaps `current` to the definition.
 * 6. It revives the definition, starting from the record state that it read in step 5.
 *
 * To remove a name, a process swaps `current` to NO_LINE, which hides all its definitions at once.
 * Then it removes each of them, whatever its phase, for as long as `current` stays unchanged.
 *
 * Invariants:
 *
 * - A definition is visible, meaning that views include it, only while it is live and `current` is
 *   not NO_LINE.
 * - A definition is made current before it is made live. So of two processes that ask for different
 *   definitions and may not redefine, the second sees the first one's choice, and is refused.
 * - A definition that a process was given stays visible until the name is removed.
 * - A definition from before a removal is not visible after it, unless it is asked for again.
 *
 * A process that is killed between steps 5 and 6 leaves a definition that is current but not live,
 * and the next to ask for it finishes the job. A remover that is killed leaves definitions that are
 * live but hidden, and step 4 removes them. A process that stalls between steps 5 and 6 cannot undo
 * a later removal, because that gives the definition a new generation, and step 6 then fails. A
 * remover that stalls cannot remove a later definition, because it reads each record state before
 * it checks `current`, and so either the check or its compare-and-swap fails.
 *
 * native/models/define.pml checks the protocol. In native/tests/pool, test_pool_stalled.c stops a
 * process before each of its atomic writes, and test_pool_stepped.c takes over the pool as a kill
 * at each instruction would leave it.
 */
#ifndef SC_POOL_DEFINE_H
#define SC_POOL_DEFINE_H

#include "pool/entry.h"

/* Finds or creates the entry that satisfies the request, and returns a handle that the caller frees
 * with sc_family_free. Returns SC_POOL_MISMATCH if the name has another definition, and the request
 * may not redefine it. */
SC_API sc_status sc_impl_entry_open(sc_pool *pool, const sc_request *request, sc_family **entry);

/* Like sc_impl_entry_open, for an instrument without labels. It also finds or creates the entry's
 * one series, which is never a placeholder. */
SC_API sc_status sc_impl_unlabelled_open(sc_pool *pool, const sc_request *request,
                                         sc_family **entry, void **series);

/* These are sc_pool_remove and sc_pool_describe, for texts that may contain NUL. */
SC_API sc_status sc_impl_name_remove(sc_pool *pool, sc_text name);
sc_status sc_name_describe(sc_pool *pool, sc_text name, sc_text help);

#endif
