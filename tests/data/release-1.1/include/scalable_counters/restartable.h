/*
 * Private: Linux's restartable sequences, on x86-64.
 *
 * The kernel starts a sequence again if its thread is preempted, moved or signalled before its last
 * instruction. That makes a plain add safe on a word that belongs to one processor.
 */
#ifndef SCALABLE_COUNTERS_RESTARTABLE_H
#define SCALABLE_COUNTERS_RESTARTABLE_H

/* Runs `body` with the processor's number in %rax, or goes to `no_word` unless that is below
 * `processors`. The `area` that glibc registered for the thread has that number at byte 4, where it
 * is negative if this thread is not registered, and the sequence's descriptor at byte 8. The kernel
 * may read that at any later time, so code that can be unloaded must take it back. "?" lets C++
 * discard all of a duplicate. */
#define SC_IMPL_RESTARTABLE(body)                                                                  \
    ".pushsection .data.rel.ro.sc_restartable, \"aw?\"\n"                                          \
    ".balign 32\n"                                                                                 \
    "1: .long 0, 0\n"                                                                              \
    ".quad 3f, 4f - 3f, 5f\n"                                                                      \
    ".popsection\n"                                                                                \
    "2: leaq 1b(%%rip), %%rax\n"                                                                   \
    "movq %%rax, 8(%[area])\n"                                                                     \
    "3: movl 4(%[area]), %%eax\n"                                                                  \
    "cmpl %[processors], %%eax\n"                                                                  \
    "jae %l[no_word]\n" body "\n"                                                                  \
    "4:\n"                                                                                         \
    ".pushsection .text.sc_restarts, \"ax?\"\n"                                                    \
    ".byte 0x0f, 0xb9, 0x3d\n" /* makes a trap of the signature that glibc registered */           \
    ".long 0x53053053\n"                                                                           \
    "5: jmp 2b\n"                                                                                  \
    ".popsection\n"

#endif
