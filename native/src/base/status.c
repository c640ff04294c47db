#include "scalable_counters/base.h"

#define TEXT_OF(number) #number
#define NUMBER(macro) TEXT_OF(macro)

/* A message about a parameter starts with its name: the Python layer relies on that. */
const char *sc_status_text(sc_status status)
{
    switch (status) {
    case SC_OK:
        return "no error";
    case SC_SYSTEM_ERROR:
        return "a system call failed; errno says why";
    case SC_BAD_BITS:
        return "bits must be between 1 and 64";
    case SC_BAD_ERROR:
        return "error must be above 0 and below 1";
    case SC_BAD_MAX_STEP:
        return "max_step must be between 1 and 2**64 - 1";
    case SC_BAD_Q:
        return "q must be above 1 and at most 2";
    case SC_BAD_M:
        return "m must be between 1 and 2**64 - 1";
    case SC_BAD_A:
        return "a must be between 1 and 1e15";
    case SC_BAD_MANTISSA_BITS:
        return "mantissa_bits must be between 1 and 52, and less than bits";
    case SC_BAD_THRESHOLD:
        return "threshold must be even and between 2 and 2**mantissa_bits";
    case SC_BAD_P:
        return "p must be between 1e-18 and 1";
    case SC_BAD_SCHEME:
        return "scheme must come from one of the sc_scheme functions";
    case SC_BAD_POOL_NAME:
        return "name must be 1 to " NUMBER(SC_MAX_POOL_NAME) " bytes long, with no slash or NUL, "
                                                             "and not '.' or '..'";
    case SC_BAD_MAX_BYTES:
        return "max_bytes must be between 4096 and 2**37";
    case SC_BAD_TEXT:
        return "text must be UTF-8, and within the limits in base.h";
    case SC_BAD_LABEL_NAMES:
        return "a family takes up to " NUMBER(SC_MAX_LABELS) " distinct labels, and one value each";
    case SC_POOL_FULL:
        return "the pool is full: it has reached its max_bytes";
    case SC_POOL_NO_SPACE:
        return "the pool cannot grow: its file system is full, or limits the file's size";
    case SC_POOL_READONLY:
        return "the pool is open read-only";
    case SC_POOL_NOT_FOUND:
        return "the pool holds nothing by that name";
    case SC_POOL_MISMATCH:
        return "the name is in use, with another kind, scheme, labels or shape";
    case SC_POOL_SYMLINK:
        return "not a pool but a symbolic link, which is not followed";
    case SC_POOL_FOREIGN:
        return "not a pool file";
    case SC_POOL_NEWER:
        return "the pool's format is newer than this release reads; upgrade scalable_counters";
    case SC_POOL_CUT:
        return "the pool's file has been cut short";
    case SC_POOL_DAMAGED:
        return "the pool's file is damaged";
    case SC_BAD_AMOUNT:
        return "amount must be finite and at least 0";
    case SC_BAD_VALUE:
        return "value must not be NaN";
    case SC_BAD_BOUNDS:
        return "buckets must be upper bounds that rise, with no NaN";
    case SC_BAD_RANGE:
        return "low and high must have 1e-300 <= low < high <= 1e300";
    case SC_BAD_QUANTILE:
        return "q must be between 0 and 1";
    case SC_BAD_COMBINE:
        return "combine must be one of the ways that a gauge has, and keep_dead needs one";
    case SC_TOO_MANY_BUCKETS:
        return "a histogram has at most " NUMBER(
            SC_MAX_BUCKETS) " buckets, and an error of at least 3.4e-7";
    case SC_TOO_MANY_PROCESSES:
        return "at most " NUMBER(SC_MAX_PROCESSES) " live processes can have shares in one pool";
    case SC_BAD_HISTOGRAM_SCHEME:
        return "scheme must be Exact() or PerCPU() for a histogram";
    case SC_BAD_MAX_SERIES:
        return "max_series must be at least 1";
    case SC_BAD_CAPACITY:
        return "capacity must be between 1 and " NUMBER(SC_MAX_KEY_CAPACITY);
    case SC_BAD_KEY_BYTES:
        return "key_bytes must be between 1 and " NUMBER(SC_MAX_KEY_BYTES);
    case SC_TOTAL_TOO_LARGE:
        return "amount would take the total past 2**63 - 1, where it could not stay exact";
    }
    return "unknown status";
}
