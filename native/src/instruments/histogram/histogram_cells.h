/*
 * The memory of a histogram. Start here to learn how histograms work; buckets.h explains how a
 * value finds its bucket.
 *
 * A histogram is one cache line, followed by *cells*. Each cell is a whole set of buckets with a
 * sum, padded to whole cache lines. Exact has one cell, which all writers share. PerCPU has a
 * baseline and two cells for each processor, because plain and atomic adds cannot share a word
 * (per_cpu.h).
 *
 *     Exact    | sc_histogram | atomic |
 *     PerCPU   | sc_histogram | baseline | plain 0 | atomic 0 | plain 1 | atomic 1 | ...
 *
 *     a cell   | sum | generation | counts[0] | counts[1] | ...
 *
 *                               63           56 55           0
 *     a count in an atomic cell | times cleared |    count    |
 *
 * An observation adds one to its bucket, and then adds its value to the sum. In an atomic cell
 * those are a fetch-and-add and a compare-and-swap. In a plain cell each is a restartable
 * sequence.
 *
 * A reader loads the sums, and then the counts. A bucket's count is its total over the cells,
 * less the baseline. The invariants are:
 *
 * 1. The histogram's count equals the total of its buckets. It is not stored, but derived from
 *    them.
 * 2. The sum includes no value that the counts lack. It may lack the values of writers that are
 *    between their two adds.
 * 3. Between clearings, no bucket's count falls.
 *
 * So a reader waits for no writer. A writer that is killed between its two adds leaves its value
 * counted and missing from the sum, and does no other harm.
 *
 * A clearing (kind.h) may stall and resume after counting has started again, so each of its
 * writes must then do nothing:
 *
 * - An atomic sum is zeroed together with its cell's generation, once for each generation.
 * - An atomic count is zeroed by a compare-and-swap that also adds one to its top byte. That
 *   makes a stalled compare-and-swap fail even if the count has come back to the same number,
 *   unless the bucket was cleared a multiple of 256 times meanwhile.
 * - Plain counts are never written, since only their own processor may do that. The baseline
 *   rises to their total instead.
 * - Plain sums are not written either. The histogram's generation rises, and readers skip the
 *   sum of a cell whose generation is older. The next writer on that processor zeroes it.
 *
 * test_histogram_torture.c checks all this under threads, signals, forks and stalled clearings.
 */
#ifndef SC_HISTOGRAM_CELLS_H
#define SC_HISTOGRAM_CELLS_H

#include "instruments/histogram/buckets.h"

struct SC_IMPL_CACHE_LINE_ALIGNED sc_histogram {
    int64_t to_table;    /* the distance in bytes from here to the bucket table */
    uint32_t cell_bytes; /* a multiple of the cache line */
    uint32_t processors; /* 0 for Exact */
    uint64_t generation; /* of the last clearing */
};

struct histogram_cell {
    uint64_t sum;        /* a double */
    uint64_t generation; /* of the last clearing that zeroed `sum` */
    uint64_t counts[];
};

/* The bits of an atomic cell's word that hold the count. */
#define BUCKET_COUNT_MASK ((UINT64_C(1) << 56) - 1)

static inline const struct bucket_table *bucket_table_of(const sc_histogram *histogram)
{
    return (const struct bucket_table *)((uintptr_t)histogram + (uintptr_t)histogram->to_table);
}

static inline struct histogram_cell *histogram_cell_at(const sc_histogram *histogram, size_t index)
{
    return (struct histogram_cell *)((uintptr_t)(histogram + 1) + index * histogram->cell_bytes);
}

static inline struct histogram_cell *baseline_cell(const sc_histogram *histogram)
{
    return histogram_cell_at(histogram, 0);
}

static inline struct histogram_cell *plain_cell(const sc_histogram *histogram, size_t processor)
{
    return histogram_cell_at(histogram, 1 + 2 * processor);
}

static inline struct histogram_cell *atomic_cell(const sc_histogram *histogram, size_t processor)
{
    return histogram_cell_at(histogram, histogram->processors != 0 ? 2 + 2 * processor : 0);
}

static inline uint32_t atomic_cells(const sc_histogram *histogram)
{
    return histogram->processors != 0 ? histogram->processors : 1;
}

static inline size_t processor_stride(const sc_histogram *histogram)
{
    return 2 * (size_t)histogram->cell_bytes;
}

#endif
