#include "export/label_values.h"

static const uint64_t ONES = UINT64_C(0x0101010101010101);

/* Returns the 8 bytes from `at` on, with spaces in place of any past the end of the text. */
static inline uint64_t word_at(sc_text text, size_t at)
{
    uint64_t word = ONES * ' ';
    size_t left = text.size - at;
    if (left >= sizeof word) {
        memcpy(&word, text.bytes + at, sizeof word);
    } else if (text.size >= sizeof word) {
        uint64_t last;
        memcpy(&last, text.bytes + text.size - sizeof last, sizeof last);
        word = word << 8 * left | last >> 8 * (sizeof last - left);
    } else {
        while (left > 0)
            word = word << 8 | (unsigned char)text.bytes[at + --left];
    }
    return word;
}

/* Sets the top bit of each byte whose low seven bits are not `ascii`. Other bits mean nothing. */
static inline uint64_t differs_from(uint64_t word, unsigned ascii)
{
    return ((word & ONES * 0x7f) ^ ONES * ascii) + ONES * 0x7f;
}

/* Looks at eight bytes at a time, and stops only at terminators. */
bool sc_split_values(const struct snapshot_row *row, uint32_t arity, sc_text *values)
{
    sc_text list = row->values;
    uint64_t unusual = 0;
    size_t start = 0, count = 0;
    for (size_t at = 0; at < list.size; at += sizeof(uint64_t)) {
        uint64_t word = word_at(list, at);
        uint64_t ends = word & ~differs_from(word, SC_TEXT_END & 0x7f) & ONES * 0x80;
        unusual |= (word ^ ends) |
                   ~(differs_from(word, '\\') & differs_from(word, '"') & differs_from(word, '\n'));
        for (; ends != 0 && count < arity; ends &= ends - 1) {
            size_t end = at + (size_t)__builtin_ctzll(ends) / 8;
            values[count++] = (sc_text){list.bytes + start, end - start};
            start = end + 1;
        }
    }
    while (count < arity) /* only if the list has been overwritten */
        values[count++] = (sc_text){"", 0};
    values[arity] = row->share != NULL ? sc_text_of(row->share) : (sc_text){"", 0};
    return (unusual & ONES * 0x80) == 0;
}

static bool is_hex_from(unsigned char byte, char least)
{
    return byte >= least && (byte <= '9' || (byte >= 'a' && byte <= 'f'));
}

/* Returns the code point at the start of the bytes if it must be spelled in hex, or else 0. */
static unsigned unencodable_at(const unsigned char *bytes, size_t size)
{
    if (size >= 3 && bytes[0] == 0xed && bytes[1] >= 0xa0)
        return 0xd000 | (bytes[1] & 0x3fu) << 6 | (bytes[2] & 0x3fu);
    if (size < 7 || memcmp(bytes, "\xef\xbf\xbd", 3) != 0)
        return 0;
    bool spells_surrogate = bytes[3] == 'd' && is_hex_from(bytes[4], '8') &&
                            is_hex_from(bytes[5], '0') && is_hex_from(bytes[6], '0');
    return spells_surrogate || memcmp(bytes + 3, "fffd", 4) == 0 ? 0xfffd : 0;
}

char *sc_append_escaped(char *end, sc_text value, bool is_quoted)
{
    const unsigned char *bytes = (const unsigned char *)value.bytes;
    for (size_t at = 0; at < value.size; at++) {
        unsigned byte = bytes[at];
        unsigned code = byte >= 0xed ? unencodable_at(bytes + at, value.size - at) : 0;
        if (code != 0) {
            end = append_text(end, sc_text_of("\xef\xbf\xbd"));
            for (int shift = 12; shift >= 0; shift -= 4)
                *end++ = "0123456789abcdef"[code >> shift & 15];
            at += 2;
        } else if (is_quoted && (byte == '\\' || byte == '"' || byte == '\n')) {
            *end++ = '\\';
            *end++ = byte == '\n' ? 'n' : (char)byte;
        } else {
            *end++ = (char)byte;
        }
    }
    return end;
}
