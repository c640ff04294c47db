/*
 * The functions that -moutline-atomics calls on aarch64, for wheels.
 *
 * Processors since ARMv8.1 have atomic instructions (LSE), which hold up under contention far
 * better than the loops of exclusive loads and stores that older ones need. A system's compiler
 * chooses between the two at run time, by calling functions such as __aarch64_ldadd8_relax in its
 * runtime library. Wheels are built without that library (see build_wheels.py), so they link this
 * file.
 *
 * A function's name gives its operation, its width in bytes and its memory order.
 */
#include <stdbool.h>
#include <stdint.h>
#include <sys/auxv.h>

__extension__ typedef unsigned __int128 uint128_t;

/* Until this is set, the loops are used, which is slower but still right. */
static bool has_lse;

__attribute__((constructor)) static void find_lse(void)
{
    has_lse = (getauxval(AT_HWCAP) & HWCAP_ATOMICS) != 0;
}

/* Compiles `body` twice, with and without LSE. */
#define DEFINE(name, type, parameters, arguments, body)                                            \
    __attribute__((target("lse"))) static type name##_with_lse parameters                          \
    {                                                                                              \
        body;                                                                                      \
    }                                                                                              \
    type __aarch64_##name parameters                                                               \
    {                                                                                              \
        if (has_lse)                                                                               \
            return name##_with_lse arguments;                                                      \
        body;                                                                                      \
    }

/* Each function returns the value that the word had before. */
#define COMPARE_AND_SWAP(size, type, suffix, order, order_on_failure)                              \
    DEFINE(cas##size##_##suffix, type, (type expected, type desired, type * word),                 \
           (expected, desired, word),                                                              \
           __atomic_compare_exchange_n(word, &expected, desired, false, order, order_on_failure);  \
           return expected)

#define UPDATE(name, type, result)                                                                 \
    DEFINE(name, type, (type value, type * word), (value, word), return result)

#define OPERATIONS(size, type, suffix, order, order_on_failure)                                    \
    COMPARE_AND_SWAP(size, type, suffix, order, order_on_failure)                                  \
    UPDATE(swp##size##_##suffix, type, __atomic_exchange_n(word, value, order))                    \
    UPDATE(ldadd##size##_##suffix, type, __atomic_fetch_add(word, value, order))                   \
    UPDATE(ldclr##size##_##suffix, type, __atomic_fetch_and(word, ~value, order))                  \
    UPDATE(ldeor##size##_##suffix, type, __atomic_fetch_xor(word, value, order))                   \
    UPDATE(ldset##size##_##suffix, type, __atomic_fetch_or(word, value, order))

/* The compiler calls the last of these for sequential consistency too. */
#define IN_EACH_ORDER(FUNCTIONS, size, type)                                                       \
    FUNCTIONS(size, type, relax, __ATOMIC_RELAXED, __ATOMIC_RELAXED)                               \
    FUNCTIONS(size, type, acq, __ATOMIC_ACQUIRE, __ATOMIC_ACQUIRE)                                 \
    FUNCTIONS(size, type, rel, __ATOMIC_RELEASE, __ATOMIC_RELAXED)                                 \
    FUNCTIONS(size, type, acq_rel, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)

IN_EACH_ORDER(OPERATIONS, 1, uint8_t)
IN_EACH_ORDER(OPERATIONS, 2, uint16_t)
IN_EACH_ORDER(OPERATIONS, 4, uint32_t)
IN_EACH_ORDER(OPERATIONS, 8, uint64_t)
IN_EACH_ORDER(COMPARE_AND_SWAP, 16, uint128_t)
