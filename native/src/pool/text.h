/* Names, labels and help as a pool stores them: UTF-8 texts, and lists of such texts. */
#ifndef SC_TEXT_H
#define SC_TEXT_H

#include "scalable_counters/pool.h"

/* A list is its texts one after another, each followed by this byte. UTF-8 never contains the byte,
 * so ("a", "bc") and ("ab", "c") make different lists. */
#define SC_TEXT_END 0xff

/* Returns whether the text is UTF-8 of at most `limit` bytes. Encoded surrogates are accepted,
 * since a Python string can hold them. */
bool sc_text_is_valid(sc_text text, size_t limit);

/* Returns whether the list has exactly `count` texts, each valid and of at most `limit` bytes. */
bool sc_text_list_is_valid(sc_text list, size_t count, size_t limit);

/* Returns whether `text` is one of the list's texts. */
bool sc_text_list_holds(sc_text list, sc_text text);

/* Returns whether a valid list holds some text twice. */
bool sc_text_list_repeats(sc_text list);

/* Joins texts into a list, whose bytes the caller frees. Returns SC_BAD_TEXT if one is not valid,
 * or is longer than SC_MAX_TEXT. */
sc_status sc_text_join(const sc_text *texts, size_t count, sc_text *list);

/* Takes the first text off the list, and puts it in `first`. Returns false if there is none. */
static inline bool take_first(sc_text *list, sc_text *first)
{
    const char *end = list->size > 0 ? memchr(list->bytes, SC_TEXT_END, list->size) : NULL;
    if (end == NULL)
        return false;
    *first = (sc_text){list->bytes, (size_t)(end - list->bytes)};
    *list = (sc_text){end + 1, list->size - first->size - 1};
    return true;
}

/* Takes the first `size` bytes off the text, which must have that many, and returns them. */
static inline sc_text take_bytes(sc_text *text, size_t size)
{
    sc_text first = {text->bytes, size};
    *text = (sc_text){text->bytes + size, text->size - size};
    return first;
}

/* Copies the text to `end`, and returns the address after it. An empty text's bytes may be NULL. */
static inline char *append_text(char *end, sc_text text)
{
    if (text.size > 0)
        memcpy(end, text.bytes, text.size);
    return end + text.size;
}

static inline bool same_text(sc_text one, sc_text other)
{
    return one.size == other.size && (one.size == 0 || !memcmp(one.bytes, other.bytes, one.size));
}

#endif
