/*
 * Compaction: copying what is live in one pool to another, which then takes its place.
 *
 * A pool never frees a line, because other processes may hold pointers into it (format.h). So the
 * space of removed series can be had back only in a new file, while no process has the old one
 * open. exclusive.h explains how to be sure of that, and how the files are exchanged.
 *
 * The copy goes down the tree of records, oldest first, so snapshots keep their order:
 *
 *     Record       Is copied if                     What changes
 *     name         it has a live definition         the lines in its tail
 *     help         it is the one that is shown      nothing
 *     definition   it is live, even if it is not    its name's line in its key, and the lines
 *                  the one that is shown            in its tail
 *     tally        its definition is live           the measure of its space is forgotten
 *     series       it and its definition are live   whatever its kind's `relocate` changes
 *
 * Each record keeps its record state, and so its generation, which exporters report as a start
 * time. A series' memory and an array's cells are copied byte for byte. That keeps counts, reset
 * totals and variances exactly, with no knowledge of the kind.
 *
 * Version 1 entries go to the version 1 index again, so release 1.0 can still share them.
 *
 * Records get new lines, and pickles refer to records by line. The new pool has a new identifier,
 * so an old pickle is refused, and never finds another series at its line.
 *
 * tests/pool/test_pool_compaction.py compares pools of every version before and after, and kills
 * the process that compacts.
 */
#ifndef SC_POOL_COMPACT_H
#define SC_POOL_COMPACT_H

#include "pool/file.h"

/* Copies what is live in `from`, which is only read, to `to`, which sc_impl_pool_map_successor has
 * made from it. No other thread or process may be using either. Both pools are checked whole, so a
 * damaged one is refused. Returns SC_POOL_FULL or SC_POOL_NO_SPACE if the copy does not fit. */
SC_API sc_status sc_impl_pool_copy_live(sc_pool *from, sc_pool *to);

#endif
