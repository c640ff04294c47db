#include "pool/text.h"

#include <stdlib.h>

/* Returns the size of the UTF-8 character at the start of `bytes`, or 0 if it is malformed. */
static size_t character_size(const unsigned char *bytes, size_t available)
{
    unsigned lead = bytes[0];
    if (lead < 0x80)
        return 1;
    size_t size = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    if (lead < 0xc2 || lead > 0xf4 || size > available)
        return 0;
    for (size_t index = 1; index < size; index++)
        if ((bytes[index] & 0xc0) != 0x80)
            return 0;
    bool overlong = (lead == 0xe0 && bytes[1] < 0xa0) || (lead == 0xf0 && bytes[1] < 0x90);
    bool past_unicode = lead == 0xf4 && bytes[1] > 0x8f;
    return overlong || past_unicode ? 0 : size;
}

bool sc_text_is_valid(sc_text text, size_t limit)
{
    if (text.size > limit)
        return false;
    for (size_t done = 0, size; done < text.size; done += size)
        if ((size = character_size((const unsigned char *)text.bytes + done, text.size - done)) ==
            0)
            return false;
    return true;
}

/* A fast path that checks eight bytes at a time, since opening a pool checks every list in it, and
 * most are ASCII. Returns true if the only bytes outside ASCII are `count` terminators, one of
 * which ends the list. False means only that the caller must check the slow way. */
static bool is_short_ascii_list(sc_text list, size_t count)
{
    const uint64_t ones = UINT64_C(0x0101010101010101);
    if (list.size < sizeof ones || (unsigned char)list.bytes[list.size - 1] != SC_TEXT_END)
        return false;
    for (size_t done = 0; done < list.size; done += sizeof ones) {
        /* The last word overlaps the one before, and the shift drops the bytes already seen. */
        uint64_t word;
        size_t start = done + sizeof word <= list.size ? done : list.size - sizeof word;
        memcpy(&word, list.bytes + start, sizeof word);
        word >>= 8 * (done - start);
        uint64_t high = word >> 7 & ones; /* 1 in each byte that is not ASCII */
        if ((word & high * SC_TEXT_END) != high * SC_TEXT_END)
            return false;
        count -= high * ones >> 56; /* the product sums those bytes into its top byte */
    }
    return count == 0;
}

bool sc_text_list_is_valid(sc_text list, size_t count, size_t limit)
{
    if (list.size <= limit && is_short_ascii_list(list, count))
        return true;
    for (sc_text text; count > 0; count--)
        if (!take_first(&list, &text) || !sc_text_is_valid(text, limit))
            return false;
    return list.size == 0;
}

bool sc_text_list_holds(sc_text list, sc_text text)
{
    for (sc_text each; take_first(&list, &each);)
        if (same_text(each, text))
            return true;
    return false;
}

bool sc_text_list_repeats(sc_text list)
{
    for (sc_text text; take_first(&list, &text);)
        if (sc_text_list_holds(list, text))
            return true;
    return false;
}

sc_status sc_text_join(const sc_text *texts, size_t count, sc_text *list)
{
    size_t size = 0;
    for (size_t index = 0; index < count; index++) {
        if (!sc_text_is_valid(texts[index], SC_MAX_TEXT))
            return SC_BAD_TEXT;
        size += texts[index].size + 1;
    }
    char *bytes = malloc(size + 1), *end = bytes;
    if (bytes == NULL)
        return SC_SYSTEM_ERROR;
    for (size_t index = 0; index < count; index++) {
        end = append_text(end, texts[index]);
        *end++ = (char)SC_TEXT_END;
    }
    *list = (sc_text){bytes, size};
    return SC_OK;
}
