/* Plain adds to a PerCPU histogram, in restartable sequences (per_cpu.h). Each function returns
 * false, having added nothing, if the caller must use an atomic cell instead. */
#ifndef SC_HISTOGRAM_OWN_CELL_H
#define SC_HISTOGRAM_OWN_CELL_H

#include "instruments/histogram/histogram_cells.h"
#include "instruments/per_cpu.h"

/* The plain cell of the processor that the caller was on a moment ago. Its address is computed
 * once for both adds of an observation. Each sequence then only checks that the thread is still
 * on that processor. */
struct own_cell {
    char *area;
    size_t stride, distance;
    uint32_t processors;
    uintptr_t address; /* invalid if the processor has no cell; the sequences check */
};

#ifdef SC_OS_RESTARTABLE

_Static_assert(offsetof(struct histogram_cell, generation) == 8 &&
                   offsetof(struct histogram_cell, counts) == 16,
               "the sequences say so");

#define IN_OWN_CELL(body) RESTARTABLE("cmpq %[distance], %%rax\njne %l[no_word]\n" body)
#define OWN_CELL_INPUTS(own)                                                                       \
    [area] "r"(own->area), [stride] "r"(own->stride), [processors] "r"(own->processors),           \
        [distance] "r"(own->distance), [cell] "r"(own->address)

static inline bool find_own_cell(sc_histogram *histogram, struct own_cell *own)
{
    ptrdiff_t offset = sc_impl_rseq_offset;
    own->processors = histogram->processors;
    if (SC_IMPL_RARELY(offset == 0 || own->processors == 0))
        return false;
    own->area = from_thread_pointer(offset);
    uint32_t processor = *(volatile uint32_t *)(void *)(own->area + 4);
    own->stride = processor_stride(histogram);
    own->distance = processor * own->stride;
    own->address = (uintptr_t)plain_cell(histogram, 0) + own->distance;
    return true;
}

static inline bool add_to_own_count(const struct own_cell *own, size_t bucket, uint64_t count)
{
    __asm__ goto(IN_OWN_CELL("addq %[count], 16(%[cell], %[bucket], 8)")
                 :
                 : OWN_CELL_INPUTS(own), [bucket] "r"(bucket), [count] "re"(count)
                 : "rax", "cc", "memory"
                 : no_word);
    return true;
no_word:
    return false;
}

/* Adds to the cell's sum. A clearing cannot zero that sum, because only this processor may write
 * it. So a writer that finds the cell's generation out of date first zeroes the sum, and then
 * updates the generation. If the sequence restarts, those stores are safe to abandon or to
 * repeat. */
static inline bool add_to_own_sum(const struct own_cell *own, const uint64_t *generation,
                                  double amount)
{
    __asm__ goto(IN_OWN_CELL("movq %[generation], %%rax\n"
                             "cmpq %%rax, 8(%[cell])\n"
                             "je 6f\n"
                             "movq $0, (%[cell])\n"
                             "movq %%rax, 8(%[cell])\n"
                             "6: movsd (%[cell]), %%xmm15\n"
                             "addsd %[amount], %%xmm15\n"
                             "movsd %%xmm15, (%[cell])")
                 :
                 : OWN_CELL_INPUTS(own), [amount] "x"(amount), [generation] "m"(*generation)
                 : "rax", "xmm15", "cc", "memory"
                 : no_word);
    return true;
no_word:
    return false;
}

#else

#define find_own_cell(histogram, own) ((void)(own), false)
#define add_to_own_count(own, bucket, count) false
#define add_to_own_sum(own, generation, amount) false

#endif

#endif
