/*
 * Private: Linux's restartable sequences, on x86-64.
 *
 * The kernel starts a sequence again if its thread is preempted, moved or signalled before its last
 * instruction. That makes a plain add safe on a word that belongs to one processor.
 */
#ifndef SCALABLE_COUNTERS_RESTARTABLE_H
#define SCALABLE_COUNTERS_RESTARTABLE_H

/*
 * The assembly for a sequence that runs `body` with the processor's number in %rax. The last
 * instruction of `body` commits it. If that number is not below the operand `processors`, it
 * jumps to the label `no_word` instead.
 *
 * The operand `area` is the rseq area that glibc registered for the thread. Byte 4 holds the
 * processor's number, which is negative if the thread is not registered. Byte 8 points to the
 * current sequence's descriptor. The kernel may follow that pointer at any later time, so code
 * that can be unloaded must clear it afterwards.
 *
 *     1:  the descriptor: version and flags, then the sequence's start, length and abort handler
 *     2:  stores the descriptor's address in the area
 *     3:  the start of the sequence
 *     4:  its end
 *     5:  the abort handler, which starts again at 2
 *
 * The "?" flag puts each extra section in the same group as the calling function, so that the
 * linker can discard them together when C++ emits that function more than once.
 */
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
    ".byte 0x0f, 0xb9, 0x3d\n" /* with the signature below, a trapping instruction */              \
    ".long 0x53053053\n"                                                                           \
    "5: jmp 2b\n"                                                                                  \
    ".popsection\n"

#endif
