/*
 * What stands for a label's value in a family's cache.
 *
 * A series is that of str(value), which can cost more than all the rest of an event. So where the
 * text certainly follows from a number or from an object's identity, that is the key.
 */
#ifndef SC_LABEL_KEY_H
#define SC_LABEL_KEY_H

#include "common/numbers.h"

/* Those from KEY_TEXT on refer to an object. */
enum key_sort { KEY_INTEGER, KEY_FLOAT, KEY_UUID, KEY_TEXT, KEY_SINGLETON };

struct label_key {
    uint64_t word; /* a number's low bits, or the object's hash */
    union {
        uint64_t high_word;
        PyObject *object;
    };
    enum key_sort sort;
    bool owned; /* the key holds a reference to its object */
};

/* Returns 0, or -1 with an exception set. */
int prepare_label_keys(void);

/* May run Python code. Returns 0, or -1 with an exception set. */
int key_of_other(PyObject *value, struct label_key *key);

/* The key lasts as long as the value does, and must be released. */
static inline int key_of(PyObject *value, struct label_key *key)
{
    Py_ssize_t small;
    Py_hash_t hash;
    if (PyUnicode_CheckExact(value) && (hash = SC_IMPL_LOAD(&((PyASCIIObject *)value)->hash)) != -1)
        *key = (struct label_key){.word = (uint64_t)hash, .object = value, .sort = KEY_TEXT};
    else if (is_small_int(value, &small))
        *key = (struct label_key){.word = (uint64_t)small, .high_word = -(uint64_t)(small < 0)};
    else
        return key_of_other(value, key);
    return 0;
}

static inline void release_keys(struct label_key *keys, Py_ssize_t count)
{
    for (Py_ssize_t at = 0; at < count; at++)
        if (keys[at].owned)
            Py_DECREF(keys[at].object);
}

static inline bool same_string(PyObject *one, PyObject *other)
{
    Py_ssize_t length = PyUnicode_GET_LENGTH(one);
    return length == PyUnicode_GET_LENGTH(other) && PyUnicode_KIND(one) == PyUnicode_KIND(other) &&
           !memcmp(PyUnicode_DATA(one), PyUnicode_DATA(other), length * PyUnicode_KIND(one));
}

static inline bool same_key(const struct label_key *one, const struct label_key *other)
{
    return one->word == other->word && one->sort == other->sort &&
           (one->high_word == other->high_word ||
            (one->sort == KEY_TEXT && same_string(one->object, other->object)));
}

/* False for a member that an enum's `_missing_` has made and not kept: each would stay in a cache
 * for as long as its series does. May run Python code, and sets no exception. */
bool keys_can_recur(const struct label_key *keys, Py_ssize_t count);

/* str(value), as a plain str, without asking the value a second time. */
PyObject *text_of_label(PyObject *value, const struct label_key *key);

#endif
