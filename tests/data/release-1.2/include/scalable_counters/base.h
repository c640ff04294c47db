/* Status codes, readings, and the macros that the other headers share. */
#ifndef SCALABLE_COUNTERS_BASE_H
#define SCALABLE_COUNTERS_BASE_H

#if !defined(__GNUC__) || !defined(__SIZEOF_INT128__) || defined(_WIN32)
#error "scalable_counters needs 64-bit Linux or macOS, and gcc or clang"
#endif

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define SC_API extern "C" __attribute__((visibility("default")))
#else
#define SC_API extern __attribute__((visibility("default")))
#endif

#define SC_IMPL_CACHE_LINE 64
#define SC_IMPL_CACHE_LINE_ALIGNED __attribute__((aligned(SC_IMPL_CACHE_LINE)))
#define SC_IMPL_RARELY(condition) __builtin_expect(!!(condition), 0)

/* Clang judges an increment too large to inline, and would make a call for each event. */
#ifdef __clang__
#define SC_IMPL_ALWAYS_INLINE __attribute__((always_inline))
#else
#define SC_IMPL_ALWAYS_INLINE
#endif

/* These use the compiler's builtins, because C11 and C++17 share no atomic types. Relaxed
 * ordering is enough for counts: they guard no other memory, and a reader needs only a recent
 * value. */
#define SC_IMPL_LOAD(word) __atomic_load_n(word, __ATOMIC_RELAXED)
#define SC_IMPL_FETCH_ADD(word, amount) __atomic_fetch_add(word, amount, __ATOMIC_RELAXED)

__extension__ typedef unsigned __int128 sc_impl_wide;

/* Limits. Sizes are in bytes of UTF-8. */
#define SC_MAX_POOL_NAME 200
#define SC_MAX_NAME 4096  /* of an instrument, an array or a label */
#define SC_MAX_TEXT 16384 /* a label's value, or help */
#define SC_MAX_LABELS 64
#define SC_MAX_BUCKETS 65536
#define SC_MAX_KEY_CAPACITY 16777216
#define SC_MAX_KEY_BYTES 4096 /* that a key counter keeps of a key; keys may be longer */
#define SC_MAX_PROCESSES 4096 /* alive at once, with shares in one pool */

typedef enum sc_status {
    SC_OK = 0,
    SC_SYSTEM_ERROR, /* errno says which */
    SC_BAD_BITS,
    SC_BAD_ERROR,
    SC_BAD_MAX_STEP,
    SC_BAD_Q,
    SC_BAD_M,
    SC_BAD_A,
    SC_BAD_MANTISSA_BITS,
    SC_BAD_THRESHOLD,
    SC_BAD_P,
    SC_BAD_SCHEME,
    SC_BAD_POOL_NAME,
    SC_BAD_MAX_BYTES,
    SC_BAD_TEXT,
    SC_BAD_LABEL_NAMES,
    SC_POOL_FULL,
    SC_POOL_NO_SPACE,
    SC_POOL_READONLY,
    SC_POOL_NOT_FOUND,
    SC_POOL_MISMATCH,
    SC_POOL_SYMLINK,
    SC_POOL_FOREIGN,
    SC_POOL_NEWER,
    SC_POOL_CUT,
    SC_POOL_DAMAGED,
    SC_BAD_AMOUNT,
    SC_BAD_VALUE,
    SC_BAD_BOUNDS,
    SC_BAD_RANGE,
    SC_BAD_QUANTILE,
    SC_BAD_COMBINE,
    SC_TOO_MANY_BUCKETS,
    SC_TOO_MANY_PROCESSES,
    SC_BAD_HISTOGRAM_SCHEME,
    SC_BAD_MAX_SERIES,
    SC_BAD_CAPACITY,
    SC_BAD_KEY_BYTES,
    SC_TOTAL_TOO_LARGE
} sc_status;

/* Returns a message in English that names the cause of a status. The string is static, so do not
 * free it. It is never NULL, even for an unknown status. */
SC_API const char *sc_status_text(sc_status status);

/* What a counter held at one moment. */
typedef struct sc_reading {
    double value;   /* the estimate */
    uint64_t count; /* the estimate as an exact integer, if `whole` */
    double stddev;  /* the standard deviation of the estimate */
    double gap;     /* the most that one event may have moved the estimate */
    bool whole;     /* the scheme is Exact or Adaptive */
    bool exact;     /* the estimate is certainly the true count */
    bool saturated; /* events may have been lost above the top state */
} sc_reading;

#endif
