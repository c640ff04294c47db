/*
 * Adding to a word that belongs to the processor that the caller is running on.
 *
 * If each processor has its own word, on its own cache line, writers never contend. But a thread
 * can be preempted or moved between finding its processor and adding. A *restartable sequence*
 * (Linux's rseq; see restartable.h) closes that gap: the kernel starts the sequence again if
 * that happens before its last instruction. The add can then be a plain one, with no lock
 * prefix.
 *
 * A thread has no restartable sequences except on x86-64 Linux, with a C library that registers
 * them. A processor may also have no word, if the series was made when the machine had fewer. Those
 * writers use fetch-and-add. A plain add on one processor can overwrite an atomic add from
 * another, and both sorts of writer may share a pool, so a series has two sets of words:
 *
 *     if (!add_on_this_processor(plain, stride, processors, n))
 *         SC_IMPL_FETCH_ADD(word_of_this_processor(atomic, stride, processors), n);
 *
 * Each pointer is to processor 0's word, and the next processor's is `stride` bytes further on.
 * Anyone may load a plain word. Only a sequence on its own processor may write it, so a reset or
 * a clearing must not zero it, and subtracts a baseline instead.
 *
 * An add commits in one instruction, so a kill leaves it done or not, and a thread that stalls is
 * restarted and holds up no other. test_per_cpu.c checks this, and native/models/reset.pml checks
 * the baseline.
 *
 * counter/counter_layout.h and histogram/histogram_cells.h describe the two users.
 */
#ifndef SC_PER_CPU_H
#define SC_PER_CPU_H

#include "os/processors.h"
#include "scalable_counters/restartable.h"

#define SC_MAX_PROCESSORS 8192

/* One more than the highest number of any processor in this machine; 1 to SC_MAX_PROCESSORS. */
SC_API uint32_t sc_impl_processors(void);

/* Returns the word for an atomic add. A processor that has no word shares another's. */
static inline uint64_t *word_of_this_processor(uint64_t *first, size_t stride, uint32_t processors)
{
    uint32_t processor = sc_impl_this_processor();
    if (SC_IMPL_RARELY(processor >= processors))
        processor %= processors;
    return (uint64_t *)(void *)((char *)first + processor * stride);
}

#ifdef SC_OS_RESTARTABLE

/* Returns a plain address, because reaching the area through %fs would halve the speed of a loop
 * on AMD's processors. */
static inline char *from_thread_pointer(ptrdiff_t offset)
{
    char *thread;
    __asm__("movq %%fs:0, %0" : "=r"(thread));
    return thread + offset;
}

/* Runs `body` with %rax as the distance to this processor's word. Its last instruction commits. */
#define RESTARTABLE(body) SC_IMPL_RESTARTABLE("imulq %[stride], %%rax\n" body)

#define RESTARTABLE_INPUTS                                                                         \
    [area] "r"(from_thread_pointer(area)), [first] "r"(first), [stride] "re"(stride),              \
        [processors] "r"(processors)

/* Adds `amount` to this processor's plain word. Returns false, having added nothing, if the
 * thread has no restartable sequences or its processor has no word. */
static inline bool add_on_this_processor(uint64_t *first, size_t stride, uint32_t processors,
                                         uint64_t amount)
{
    ptrdiff_t area = sc_impl_rseq_offset;
    if (SC_IMPL_RARELY(area == 0))
        return false;
    __asm__ goto(RESTARTABLE("addq %[amount], (%[first], %%rax)")
                 :
                 : RESTARTABLE_INPUTS, [amount] "re"(amount)
                 : "rax", "cc", "memory"
                 : no_word);
    return true;
no_word:
    return false;
}

/* The same, but also returns false if the word has reached `limit`. */
static inline bool add_below_on_this_processor(uint64_t *first, size_t stride, uint32_t processors,
                                               uint64_t amount, uint64_t limit)
{
    ptrdiff_t area = sc_impl_rseq_offset;
    if (SC_IMPL_RARELY(area == 0))
        return false;
    __asm__ goto(RESTARTABLE("cmpq %[limit], (%[first], %%rax)\n"
                             "jae %l[no_word]\n"
                             "addq %[amount], (%[first], %%rax)")
                 :
                 : RESTARTABLE_INPUTS, [amount] "re"(amount), [limit] "r"(limit)
                 : "rax", "cc", "memory"
                 : no_word);
    return true;
no_word:
    return false;
}

/* Returns what sc_impl_this_processor does. Where it can, it reads that from the rseq area. */
static inline uint32_t recent_processor(void)
{
    ptrdiff_t area = sc_impl_rseq_offset;
    if (SC_IMPL_RARELY(area == 0))
        return sc_impl_this_processor();
    return *(volatile const uint32_t *)(void *)from_thread_pointer(area);
}

#else

static inline uint32_t recent_processor(void)
{
    return sc_impl_this_processor();
}

static inline bool add_on_this_processor(uint64_t *first, size_t stride, uint32_t processors,
                                         uint64_t amount)
{
    (void)first, (void)stride, (void)processors, (void)amount;
    return false;
}

static inline bool add_below_on_this_processor(uint64_t *first, size_t stride, uint32_t processors,
                                               uint64_t amount, uint64_t limit)
{
    (void)first, (void)stride, (void)processors, (void)amount, (void)limit;
    return false;
}

#endif
#endif
