/* Converts a Python key to the bytes that the core counts. docs/formats.md gives those bytes, and
 * scalable_counters/_instruments/key_decoding.py converts them back. */
#ifndef SC_PYTHON_KEYS_ENCODING_H
#define SC_PYTHON_KEYS_ENCODING_H

#include "common/numbers.h"

/* Returns whether `object` is a key that needs no conversion, and if so describes it. The key then
 * points into the object or to `number`. It runs no Python code. */
static inline bool is_plain_key(PyObject *object, int64_t *number, sc_key *key)
{
    Py_ssize_t small;
    if (PyUnicode_CheckExact(object) && PyUnicode_IS_COMPACT_ASCII(object)) {
        *key = sc_key_text((const char *)((PyASCIIObject *)object + 1),
                           (size_t)PyUnicode_GET_LENGTH(object));
    } else if (is_small_int(object, &small)) {
        *number = small;
        *key = sc_key_int(number);
    } else if (PyBytes_CheckExact(object)) {
        *key = sc_key_bytes(PyBytes_AS_STRING(object), (size_t)PyBytes_GET_SIZE(object));
    } else {
        return false;
    }
    return true;
}

/* A key of any type, with space for its bytes. Only a long one needs the allocator. */
struct encoded_key {
    sc_key key;
    int64_t number;
    uint8_t *buffer; /* `local`, or memory from PyMem_Malloc */
    size_t used, capacity;
    uint8_t local[1024];
};

/* Returns 0, or -1 with an exception set. After 0, the caller must keep `object` for as long as it
 * uses the key, and then call release_key. */
int encode_key(PyObject *object, struct encoded_key *encoded);

static inline void release_key(struct encoded_key *encoded)
{
    if (encoded->buffer != encoded->local)
        PyMem_Free(encoded->buffer);
}

/* Returns 0 if `object` is a key, or -1 with an exception set. */
int check_key(PyObject *object);

#endif
