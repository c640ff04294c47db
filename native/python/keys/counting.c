#include "counting.h"
#include "encoding.h"

enum { BATCH = 64, KEYS_BETWEEN_SIGNAL_CHECKS = 1 << 14, FEW_INTEGERS = 4096 };

static int check_status(sc_status status)
{
    if (status == SC_OK)
        return 0;
    PyErr_SetString(PyExc_ValueError, sc_status_text(status));
    return -1;
}

static int parse_amount(PyObject *object, uint64_t *amount)
{
    if (!PyIndex_Check(object)) {
        PyErr_Format(PyExc_TypeError, "amount must be an integer, got %.100s",
                     Py_TYPE(object)->tp_name);
        return -1;
    }
    int overflow;
    long long number = PyLong_AsLongLongAndOverflow(object, &overflow);
    if (number == -1 && PyErr_Occurred())
        return -1;
    if (overflow > 0)
        return check_status(SC_TOTAL_TOO_LARGE);
    if (number < 0) {
        PyErr_SetString(PyExc_ValueError, "amount must be at least 0");
        return -1;
    }
    *amount = (uint64_t)number;
    return 0;
}

static int count_key(sc_key_counter *counter, PyObject *key, uint64_t amount)
{
    struct encoded_key encoded;
    if (encode_key(key, &encoded) < 0)
        return -1;
    sc_status status = sc_key_counter_inc(counter, encoded.key, amount);
    release_key(&encoded);
    return check_status(status);
}

/* inc */

/* Sorts the arguments of `inc` into the key and the amount, which stays NULL if it is not given. */
static int sort_arguments(PyObject *const *arguments, Py_ssize_t count, PyObject *keywords,
                          PyObject *sorted[2])
{
    Py_ssize_t all = count + (keywords != NULL ? PyTuple_GET_SIZE(keywords) : 0);
    for (Py_ssize_t at = 0; at < all && all <= 2; at++) {
        Py_ssize_t position = at;
        if (at >= count) {
            PyObject *name = PyTuple_GET_ITEM(keywords, at - count);
            position = PyUnicode_CompareWithASCIIString(name, "amount") == 0;
            if ((position == 0 && PyUnicode_CompareWithASCIIString(name, "key") != 0) ||
                sorted[position] != NULL) {
                PyErr_Format(PyExc_TypeError, "inc() got an unexpected keyword argument %R", name);
                return -1;
            }
        }
        sorted[position] = arguments[at];
    }
    if (sorted[0] != NULL)
        return 0;
    PyErr_SetString(PyExc_TypeError, "inc() takes a key, and optionally an amount");
    return -1;
}

/* Handles every call that the fast path does not. It is kept out of line because of its buffer. */
__attribute__((noinline)) static PyObject *inc_other(PyObject *self, PyObject *const *arguments,
                                                     Py_ssize_t count, PyObject *keywords)
{
    sc_key_counter *counter = handle_writable(self);
    PyObject *sorted[2] = {NULL, NULL};
    uint64_t amount = 1;
    if (counter == NULL)
        return handle_refuse_write(self);
    if (sort_arguments(arguments, count, keywords, sorted) < 0 ||
        (sorted[1] != NULL && parse_amount(sorted[1], &amount) < 0) ||
        count_key(counter, sorted[0], amount) < 0)
        return NULL;
    Py_RETURN_NONE;
}

PyObject *key_counter_inc(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                          PyObject *keywords)
{
    handle_count_foreign_call(self);
    sc_key_counter *counter = handle_writable(self);
    Py_ssize_t amount = 1;
    int64_t number;
    sc_key key;
    if (SC_IMPL_RARELY(
            counter == NULL || keywords != NULL ||
            (count != 1 && (count != 2 || !is_small_int(arguments[1], &amount) || amount < 0)) ||
            !is_plain_key(arguments[0], &number, &key)))
        return inc_other(self, arguments, count, keywords);
    if (check_status(sc_key_counter_inc(counter, key, (uint64_t)amount)) < 0)
        return NULL;
    Py_RETURN_NONE;
}

/* update. Python code can run in the middle of these loops and change a list, so they check its
 * size at each step, and hold no pointer into a key while any runs. */

static int check_all(PyObject *sequence)
{
    for (Py_ssize_t at = 0; at < PySequence_Fast_GET_SIZE(sequence); at++) {
        PyObject *key = PySequence_Fast_GET_ITEM(sequence, at);
        if (!PyUnicode_CheckExact(key) && check_key(key) < 0)
            return -1;
    }
    return 0;
}

/* Counts a run of plain keys together, or else one other key. Returns how many it counted, or -1.
 */
static Py_ssize_t count_from(sc_key_counter *counter, PyObject *sequence, Py_ssize_t start)
{
    PyObject **items = PySequence_Fast_ITEMS(sequence) + start;
    Py_ssize_t most = Py_MIN(BATCH, PySequence_Fast_GET_SIZE(sequence) - start), plain = 0;
    sc_key keys[BATCH];
    int64_t numbers[BATCH];
    while (plain < most && is_plain_key(items[plain], &numbers[plain], &keys[plain]))
        plain++;
    if (plain > 0)
        return check_status(sc_key_counter_inc_many(counter, keys, (size_t)plain)) < 0 ? -1 : plain;
    PyObject *key = Py_NewRef(items[0]);
    int result = count_key(counter, key, 1);
    Py_DECREF(key);
    return result < 0 ? -1 : 1;
}

static int count_sequence(sc_key_counter *counter, PyObject *keys)
{
#ifdef Py_GIL_DISABLED
    PyObject *sequence = PySequence_Tuple(keys); /* another thread could change a list */
#else
    PyObject *sequence = Py_NewRef(keys);
#endif
    int result = sequence != NULL ? check_all(sequence) : -1;
    for (Py_ssize_t at = 0, checked = 0; result == 0 && at < PySequence_Fast_GET_SIZE(sequence);) {
        Py_ssize_t counted = count_from(counter, sequence, at);
        if (counted < 0) {
            result = -1;
        } else if ((at += counted) - checked >= KEYS_BETWEEN_SIGNAL_CHECKS) {
            result = PyErr_CheckSignals();
            checked = at;
        }
    }
    Py_XDECREF(sequence);
    return result;
}

/* Counts each key as soon as it comes, since the iterator may wait a long time for the next. */
static int count_iterable(sc_key_counter *counter, PyObject *keys)
{
    PyObject *iterator = PyObject_GetIter(keys), *key;
    int result = iterator != NULL ? 0 : -1;
    for (size_t seen = 1; result == 0 && (key = PyIter_Next(iterator)) != NULL; seen++) {
        result = count_key(counter, key, 1);
        Py_DECREF(key);
        if (result == 0 && seen % KEYS_BETWEEN_SIGNAL_CHECKS == 0)
            result = PyErr_CheckSignals();
    }
    Py_XDECREF(iterator);
    return PyErr_Occurred() ? -1 : 0;
}

PyObject *key_counter_count_each(PyObject *self, PyObject *keys)
{
    sc_key_counter *counter = handle_writable(self);
    if (counter == NULL)
        return handle_refuse_write(self);
    bool is_sequence = PyList_CheckExact(keys) || PyTuple_CheckExact(keys);
    if ((is_sequence ? count_sequence : count_iterable)(counter, keys) < 0)
        return NULL;
    Py_RETURN_NONE;
}

static int parse_pair(PyObject *pair, PyObject **key, uint64_t *amount)
{
    if (!PyTuple_Check(pair) || PyTuple_GET_SIZE(pair) != 2) {
        PyErr_SetString(PyExc_TypeError, "a mapping's items must be pairs of a key and an amount");
        return -1;
    }
    *key = PyTuple_GET_ITEM(pair, 0);
    return parse_amount(PyTuple_GET_ITEM(pair, 1), amount);
}

PyObject *key_counter_count_pairs(PyObject *self, PyObject *pairs)
{
    sc_key_counter *counter = handle_writable(self);
    if (counter == NULL)
        return handle_refuse_write(self);
    if (!PyTuple_Check(pairs))
        return PyErr_Format(PyExc_TypeError, "the pairs must be in a tuple");
    PyObject *key;
    uint64_t amount;
    for (Py_ssize_t at = 0; at < PyTuple_GET_SIZE(pairs); at++)
        if (parse_pair(PyTuple_GET_ITEM(pairs, at), &key, &amount) < 0 || check_key(key) < 0)
            return NULL;
    for (Py_ssize_t at = 0; at < PyTuple_GET_SIZE(pairs); at++)
        if (parse_pair(PyTuple_GET_ITEM(pairs, at), &key, &amount) < 0 ||
            count_key(counter, key, amount) < 0)
            return NULL;
    Py_RETURN_NONE;
}

static sc_status count_integers(sc_key_counter *counter, const char *bytes, size_t count)
{
    sc_status status = SC_OK;
    for (size_t size; status == SC_OK && count > 0; count -= size) {
        sc_key keys[BATCH];
        size = Py_MIN(count, BATCH);
        for (size_t at = 0; at < size; at++, bytes += sizeof(int64_t))
            keys[at] = (sc_key){bytes, sizeof(int64_t), SC_KEY_INT};
        status = sc_key_counter_inc_many(counter, keys, size);
    }
    return status;
}

PyObject *key_counter_count_integers(PyObject *self, PyObject *buffer)
{
    sc_key_counter *counter = handle_writable(self);
    Py_buffer view;
    if (counter == NULL)
        return handle_refuse_write(self);
    if (PyObject_GetBuffer(buffer, &view, PyBUF_SIMPLE) < 0)
        return NULL;
    size_t count = (size_t)view.len / sizeof(int64_t);
    PyThreadState *state = count > FEW_INTEGERS ? PyEval_SaveThread() : NULL;
    sc_status status = count_integers(counter, view.buf, count);
    if (state != NULL)
        PyEval_RestoreThread(state);
    PyBuffer_Release(&view);
    return check_status(status) < 0 ? NULL : Py_NewRef(Py_None);
}
