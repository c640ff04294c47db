/*
 * The key that stands for one label value in the label cache.
 *
 * A series is identified by str(value), but calling str can cost more than all the rest of an
 * event. So where the text certainly follows from a number or from an object's identity, that is
 * the key:
 *
 *   KEY_INTEGER    an int of up to 128 bits     the number
 *   KEY_FLOAT      a float                      its bits
 *   KEY_UUID       a uuid.UUID                  its 128 bits
 *   KEY_SINGLETON  None, a bool, an enum member its address
 *   KEY_TEXT       anything else                str(value), with its hash
 *
 * Keys of different types may stand for the same text, as 200 and "200" do. The cache then has two
 * items, which lead to the same series.
 */
#ifndef SC_LABEL_KEY_H
#define SC_LABEL_KEY_H

#include "common/numbers.h"

/* KEY_TEXT and the types after it use `object`, and the others use `high_word`. */
enum key_type { KEY_INTEGER, KEY_FLOAT, KEY_UUID, KEY_TEXT, KEY_SINGLETON };

struct label_key {
    uint64_t word; /* a number's low bits, or the object's hash */
    union {
        uint64_t high_word;
        PyObject *object;
    };
    enum key_type type;
    bool owned; /* the key holds a reference to its object */
};

/* Call it once, when the module is imported. Returns 0, or -1 with an exception set. */
int prepare_label_keys(void);

/* The slow path of key_of. It may run Python code. */
int key_of_other(PyObject *value, struct label_key *key);

/* Makes the key for a value. The key is valid while the value lives, and release_keys must be
 * called on it. Returns 0, or -1 with an exception set. */
static inline int key_of(PyObject *value, struct label_key *key)
{
    Py_ssize_t small;
    Py_hash_t hash;
    if (PyUnicode_CheckExact(value) && (hash = SC_IMPL_LOAD(&((PyASCIIObject *)value)->hash)) != -1)
        *key = (struct label_key){.word = (uint64_t)hash, .object = value, .type = KEY_TEXT};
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
    return one->word == other->word && one->type == other->type &&
           (one->high_word == other->high_word ||
            (one->type == KEY_TEXT && same_string(one->object, other->object)));
}

/* Returns false if a key is an enum member that `_missing_` made and did not register. Such a
 * member is a new object at every call, so caching by its address would only fill the cache. It may
 * run Python code, and sets no exception. */
bool keys_can_recur(const struct label_key *keys, Py_ssize_t count);

/* Returns str(value) as an exact str. It does not call __str__ again if the key holds the text. */
PyObject *text_of_label(PyObject *value, const struct label_key *key);

#endif
