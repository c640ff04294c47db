/* Names and labels, as pools store them. */
#ifndef SC_TEXT_H
#define SC_TEXT_H

#include "scalable_counters/pool.h"

/* A list of texts is stored with this byte after each. UTF-8 never holds it, so ("a", "bc") and
 * ("ab", "c") stay apart. */
#define SC_TEXT_END 0xff

/* UTF-8 of at most `limit` bytes. Surrogates pass, since a Python string can hold them. */
bool sc_text_is_valid(sc_text text, size_t limit);

/* Exactly `count` such texts, each followed by SC_TEXT_END. */
bool sc_text_list_is_valid(sc_text list, size_t count, size_t limit);

bool sc_text_list_holds(sc_text list, sc_text text);

/* Whether a valid list holds some text twice. */
bool sc_text_list_repeats(sc_text list);

/* Makes a list. The caller frees its bytes. */
sc_status sc_text_join(const sc_text *texts, size_t count, sc_text *list);

/* Moves the first text off the list. */
static inline bool take_first(sc_text *list, sc_text *first)
{
    const char *end = list->size > 0 ? memchr(list->bytes, SC_TEXT_END, list->size) : NULL;
    if (end == NULL)
        return false;
    *first = (sc_text){list->bytes, (size_t)(end - list->bytes)};
    *list = (sc_text){end + 1, list->size - first->size - 1};
    return true;
}

static inline bool same_text(sc_text one, sc_text other)
{
    return one.size == other.size && (one.size == 0 || !memcmp(one.bytes, other.bytes, one.size));
}

#endif
