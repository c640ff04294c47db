#include "encoding.h"

/* Each item of a tuple starts with a byte that has its type above its size. A size that does not
 * fit there follows in 8 bytes. */
enum { ITEM_SIZE_BITS = 6, LONG_ITEM = (1 << ITEM_SIZE_BITS) - 1 };

/* Returns where the next `size` bytes go, or NULL with an exception set. */
static uint8_t *space_for(struct encoded_key *encoded, size_t size)
{
    if (size > encoded->capacity - encoded->used) {
        size_t capacity = 2 * encoded->used + size;
        uint8_t *grown = PyMem_Malloc(capacity);
        if (grown == NULL)
            return (uint8_t *)PyErr_NoMemory();
        memcpy(grown, encoded->buffer, encoded->used);
        release_key(encoded);
        encoded->buffer = grown;
        encoded->capacity = capacity;
    }
    return encoded->buffer + encoded->used;
}

static int append(struct encoded_key *encoded, const void *bytes, size_t size)
{
    uint8_t *end = space_for(encoded, size);
    if (end == NULL)
        return -1;
    memcpy(end, bytes, size);
    encoded->used += size;
    return 0;
}

/* Appends text as UTF-8. CPython's own encoders refuse a lone surrogate, or allocate, or leave a
 * copy attached to the string for as long as it lives. */
static int append_text(struct encoded_key *encoded, PyObject *text)
{
#if PY_VERSION_HEX < 0x030c0000
    if (PyUnicode_READY(text) < 0)
        return -1;
#endif
    size_t length = (size_t)PyUnicode_GET_LENGTH(text);
    const void *data = PyUnicode_DATA(text);
    if (PyUnicode_IS_ASCII(text))
        return append(encoded, data, length);
    int width = PyUnicode_KIND(text);
    uint8_t *end = space_for(encoded, length * (width == 4 ? 4 : (size_t)width + 1));
    if (end == NULL)
        return -1;
    for (size_t at = 0; at < length; at++) {
        Py_UCS4 code = PyUnicode_READ(width, data, at);
        if (code < 0x80) {
            *end++ = (uint8_t)code;
            continue;
        }
        if (code < 0x800) {
            *end++ = (uint8_t)(0xc0 | code >> 6);
        } else {
            if (code < 0x10000) {
                *end++ = (uint8_t)(0xe0 | code >> 12);
            } else {
                *end++ = (uint8_t)(0xf0 | code >> 18);
                *end++ = (uint8_t)(0x80 | (code >> 12 & 0x3f));
            }
            *end++ = (uint8_t)(0x80 | (code >> 6 & 0x3f));
        }
        *end++ = (uint8_t)(0x80 | (code & 0x3f));
    }
    encoded->used = (size_t)(end - encoded->buffer);
    return 0;
}

/* An integer that does not fit in 64 bits is written in hexadecimal, which takes linear time. */
static int append_integer(struct encoded_key *encoded, PyObject *object)
{
    PyObject *integer = PyNumber_Index(object);
    if (integer == NULL)
        return -1;
    int overflow;
    int64_t number = PyLong_AsLongLongAndOverflow(integer, &overflow);
    PyObject *text = overflow ? PyNumber_ToBase(integer, 16) : NULL;
    Py_DECREF(integer);
    if (!overflow)
        return append(encoded, &number, sizeof number);
    int result = text != NULL ? append_text(encoded, text) : -1;
    Py_XDECREF(text);
    return result;
}

/* Appends a key that is no tuple, and returns its type, or -1 with an exception set. */
static int append_scalar(struct encoded_key *encoded, PyObject *object, const char *complaint)
{
    if (PyUnicode_Check(object))
        return append_text(encoded, object) < 0 ? -1 : SC_KEY_TEXT;
    if (PyBytes_Check(object))
        return append(encoded, PyBytes_AS_STRING(object), (size_t)PyBytes_GET_SIZE(object)) < 0
                   ? -1
                   : SC_KEY_BYTES;
    if (PyIndex_Check(object))
        return append_integer(encoded, object) < 0 ? -1 : SC_KEY_INT;
    PyErr_Format(PyExc_TypeError, "%s, got %.100s", complaint, Py_TYPE(object)->tp_name);
    return -1;
}

static int append_item(struct encoded_key *encoded, PyObject *item)
{
    size_t start = encoded->used + 1;
    if (append(encoded, "", 1) < 0)
        return -1;
    int type = append_scalar(encoded, item, "each item of a tuple key must be a str, bytes or int");
    if (type < 0)
        return -1;
    uint64_t size = encoded->used - start;
    encoded->buffer[start - 1] = (uint8_t)(type << ITEM_SIZE_BITS | Py_MIN(size, LONG_ITEM));
    if (size < LONG_ITEM)
        return 0;
    if (space_for(encoded, sizeof size) == NULL)
        return -1;
    memmove(encoded->buffer + start + sizeof size, encoded->buffer + start, size);
    memcpy(encoded->buffer + start, &size, sizeof size);
    encoded->used += sizeof size;
    return 0;
}

static int append_tuple(struct encoded_key *encoded, PyObject *tuple)
{
    for (Py_ssize_t at = 0; at < PyTuple_GET_SIZE(tuple); at++)
        if (append_item(encoded, PyTuple_GET_ITEM(tuple, at)) < 0)
            return -1;
    return SC_KEY_TUPLE;
}

int encode_key(PyObject *object, struct encoded_key *encoded)
{
    encoded->buffer = encoded->local;
    if (is_plain_key(object, &encoded->number, &encoded->key))
        return 0;
    encoded->used = 0;
    encoded->capacity = sizeof encoded->local;
    int type = PyTuple_Check(object)
                   ? append_tuple(encoded, object)
                   : append_scalar(encoded, object,
                                   "a key must be a str, bytes, an int or a tuple of those");
    if (type < 0) {
        release_key(encoded);
        return -1;
    }
    encoded->key = (sc_key){encoded->buffer, encoded->used, (sc_key_type)type};
    return 0;
}

static bool is_surely_scalar(PyObject *object)
{
    return PyType_HasFeature(Py_TYPE(object), Py_TPFLAGS_UNICODE_SUBCLASS |
                                                  Py_TPFLAGS_BYTES_SUBCLASS |
                                                  Py_TPFLAGS_LONG_SUBCLASS);
}

int check_key(PyObject *object)
{
    bool is_sure = is_surely_scalar(object);
    if (PyTuple_Check(object)) {
        is_sure = true;
        for (Py_ssize_t at = 0; is_sure && at < PyTuple_GET_SIZE(object); at++)
            is_sure = is_surely_scalar(PyTuple_GET_ITEM(object, at));
    }
    if (is_sure)
        return 0;
    struct encoded_key encoded;
    Py_INCREF(object); /* its __index__ could drop the caller's reference */
    int result = encode_key(object, &encoded);
    if (result == 0)
        release_key(&encoded);
    Py_DECREF(object);
    return result;
}
