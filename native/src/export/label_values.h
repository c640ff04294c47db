/* A row's label values, as a page shows them. */
#ifndef SC_LABEL_VALUES_H
#define SC_LABEL_VALUES_H

#include "pool/snapshot.h"
#include "pool/text.h"

/* Escaping makes a value at most this many times as long. */
enum { ESCAPED_GROWTH = 3 };

/* Sets the `arity` + 1 values, of which the last is the share's. Returns true if none of them can
 * need escaping, as is nearly always so. */
bool sc_split_values(const struct snapshot_row *row, uint32_t arity, sc_text *values);

/* Writes a value as valid UTF-8, and returns the address after it. A lone surrogate becomes U+FFFD
 * and its four hex digits, and so does a U+FFFD that would read as the start of such an escape. If
 * `is_quoted`, each backslash, quotation mark and newline gets a backslash escape. */
char *sc_append_escaped(char *end, sc_text value, bool is_quoted);

/* Like append_text. Pages are made of short texts, for which a call costs more than the copy. */
static inline char *append_short(char *end, sc_text text)
{
    const char *from = text.bytes;
    size_t size = text.size;
    if (size >= 16) {
        for (size_t at = 0; at < size - 16; at += 16)
            memcpy(end + at, from + at, 16);
        memcpy(end + size - 16, from + size - 16, 16);
    } else if (size >= 8) {
        memcpy(end, from, 8);
        memcpy(end + size - 8, from + size - 8, 8);
    } else if (size >= 4) {
        memcpy(end, from, 4);
        memcpy(end + size - 4, from + size - 4, 4);
    } else if (size > 0) {
        end[0] = from[0];
        end[size / 2] = from[size / 2];
        end[size - 1] = from[size - 1];
    }
    return end + size;
}

#endif
