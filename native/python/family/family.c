/*
 * The base type of Family, and `labels`.
 *
 * `labels` turns each value into a key, and looks the keys up in the cache (label_cache.h). On a
 * miss, it converts the values to text, and finds or creates the series in the pool. The Python
 * subclass then makes the instrument object, or raises the error if there was a failure.
 *
 * A family that is full gives an overflow series for a new value (pool/limit.h). That is cached
 * under its own label values, and never under those that were asked for, so a flood of values does
 * not fill the cache. While a flood lasts, each miss asks the core which values it would replace,
 * and then looks in the cache again, so no Python code runs.
 */
#include "family.h"
#include "label_cache.h"
#include "pool/limit.h"
#include "pool/series.h"
#include "pool/text.h"

typedef struct {
    Handle handle;
    PyObject *label_names; /* a tuple of interned strings; NULL until bound */
    struct label_cache cache;
} Family;

static PyObject *on_found_name, *on_failure_name;
static struct label_key overflow_key; /* of SC_OVERFLOW_VALUE */

static PyObject *tuple_of(PyObject *const *values, Py_ssize_t count)
{
    PyObject *tuple = PyTuple_New(count);
    for (Py_ssize_t index = 0; tuple != NULL && index < count; index++)
        PyTuple_SET_ITEM(tuple, index, Py_NewRef(values[index]));
    return tuple;
}

static PyObject *texts_of(PyObject *const *values, const struct label_key *keys, Py_ssize_t count)
{
    /* The tuple is made last, because a value's __str__ could find a half-filled one through the gc
     * module. */
    PyObject *texts[SC_MAX_LABELS];
    Py_ssize_t made = 0;
    while (made < count && (texts[made] = text_of_label(values[made], &keys[made])) != NULL)
        made++;
    PyObject *tuple = made == count ? tuple_of(texts, count) : NULL;
    while (made > 0)
        Py_DECREF(texts[--made]);
    return tuple;
}

/* Finds or creates a series. After any failure it returns NULL with no exception set, and the
 * Python subclass repeats the call to learn the cause. */
static void *open_series(sc_family *entry, PyObject *texts, sc_overflow *overflow)
{
    sc_text list, values[SC_MAX_LABELS];
    PyObject *encoded[SC_MAX_LABELS];
    Py_ssize_t count = 0;
    for (; count < PyTuple_GET_SIZE(texts); count++) {
        PyObject *text = PyTuple_GET_ITEM(texts, count);
        if (PyUnicode_GET_LENGTH(text) > SC_MAX_TEXT ||
            !(encoded[count] = PyUnicode_AsEncodedString(text, NULL, "surrogatepass")))
            break;
        values[count] =
            (sc_text){PyBytes_AS_STRING(encoded[count]), (size_t)PyBytes_GET_SIZE(encoded[count])};
    }
    PyErr_Clear();
    void *series = NULL;
    if (sc_impl_series_key(entry, values, (size_t)count, &list) == SC_OK)
        free_and_return(list, sc_impl_series_admit(entry, list, &series, overflow));
    while (count > 0)
        Py_DECREF(encoded[--count]);
    return series;
}

/* Makes the object for a series, and caches it. */
static PyObject *object_for(Family *self, void *series, const struct label_key *keys,
                            PyObject *texts)
{
    const uint64_t *record_state = sc_impl_series_record_state(self->handle.target, series);
    uint64_t cached_state =
        record_state != NULL ? __atomic_load_n(record_state, __ATOMIC_ACQUIRE) : 0;

    PyObject *address = PyLong_FromVoidPtr(series);
    PyObject *object =
        address ? PyObject_CallMethodObjArgs((PyObject *)self, on_found_name, texts, address, NULL)
                : NULL;
    Py_XDECREF(address);
    if (object != NULL && is_live(&cached_state) && keys_can_recur(keys, self->cache.arity))
        label_cache_insert(&self->cache, keys, texts, object, record_state, cached_state);
    return object;
}

/* Overflow */

/* Copies the keys, putting the overflow key for each that has a bit in `replaced`. The copies own
 * nothing. */
static void replace_keys(const struct label_key *keys, Py_ssize_t count, uint64_t replaced,
                         struct label_key *copies)
{
    for (Py_ssize_t at = 0; at < count; at++)
        copies[at] = replaced >> at & 1 ? overflow_key : keys[at];
}

/* Returns the cached overflow series for these values, or NULL, with no exception set, if the slow
 * path must decide. */
static PyObject *foreseen_overflow(Family *self, const struct label_key *keys, PyObject *texts)
{
    char list[FORESEEN_KEY_BYTES];
    size_t size = 0;
    for (Py_ssize_t at = 0; at < self->cache.arity; at++) {
        Py_ssize_t length;
        const char *bytes = PyUnicode_AsUTF8AndSize(PyTuple_GET_ITEM(texts, at), &length);
        if (bytes == NULL || (size_t)length >= sizeof list - size) {
            PyErr_Clear();
            return NULL;
        }
        memcpy(list + size, bytes, (size_t)length);
        size += (size_t)length;
        list[size++] = (char)SC_TEXT_END;
    }
    uint64_t replaced = sc_impl_series_foresee(self->handle.target, (sc_text){list, size});
    if (replaced == 0)
        return NULL;
    struct label_key replaced_keys[SC_MAX_LABELS];
    replace_keys(keys, self->cache.arity, replaced, replaced_keys);
    return label_cache_find(&self->cache, replaced_keys);
}

static PyObject *object_for_overflow(Family *self, void *series, const struct label_key *keys,
                                     PyObject *texts, const sc_overflow *overflow)
{
    struct label_key replaced_keys[SC_MAX_LABELS];
    replace_keys(keys, self->cache.arity, overflow->replaced, replaced_keys);
    PyObject *object = label_cache_find(&self->cache, replaced_keys);
    if (object != NULL)
        return object;

    PyObject *warned = PyObject_CallMethod((PyObject *)self, "_overflowed", "II", overflow->label,
                                           overflow->max_series);
    if (warned == NULL)
        return NULL;
    Py_DECREF(warned);
    PyObject *items[SC_MAX_LABELS];
    for (Py_ssize_t at = 0; at < self->cache.arity; at++)
        items[at] =
            overflow->replaced >> at & 1 ? overflow_key.object : PyTuple_GET_ITEM(texts, at);
    PyObject *replaced_texts = tuple_of(items, self->cache.arity);
    object =
        replaced_texts != NULL ? object_for(self, series, replaced_keys, replaced_texts) : NULL;
    Py_XDECREF(replaced_texts);
    return object;
}

/* Looking up */

static PyObject *labels_from_pool(Family *self, const struct label_key *keys, PyObject *texts)
{
    PyObject *object =
        is_overflowing(self->handle.target) ? foreseen_overflow(self, keys, texts) : NULL;
    if (object != NULL)
        return object;
    sc_overflow overflow;
    void *series = open_series(self->handle.target, texts, &overflow);
    if (series == NULL)
        return PyObject_CallMethodOneArg((PyObject *)self, on_failure_name, texts);
    return overflow.replaced != 0 ? object_for_overflow(self, series, keys, texts, &overflow)
                                  : object_for(self, series, keys, texts);
}

__attribute__((noinline)) static PyObject *labels_on_miss(Family *self, PyObject *const *values,
                                                          const struct label_key *keys)
{
    PyObject *texts = texts_of(values, keys, self->cache.arity);
    PyObject *object = texts != NULL ? labels_from_pool(self, keys, texts) : NULL;
    Py_XDECREF(texts);
    return object;
}

static inline PyObject *labels_of(Family *self, PyObject *const *values)
{
    struct label_key keys[SC_MAX_LABELS];
    Py_ssize_t count = 0;
    while (count < self->cache.arity && key_of(values[count], &keys[count]) == 0)
        count++;
    PyObject *object = NULL;
    if (count == self->cache.arity && (object = label_cache_find(&self->cache, keys)) == NULL)
        object = labels_on_miss(self, values, keys);
    release_keys(keys, count);
    return object;
}

/* Puts the values that came by keyword in the order of the label names. Returns false if the
 * keywords are not exactly those names. */
static bool put_in_order(PyObject *names, PyObject *const *arguments, PyObject *keywords,
                         PyObject **values)
{
    Py_ssize_t count = PyTuple_GET_SIZE(keywords);
    if (count != PyTuple_GET_SIZE(names))
        return false;
    for (Py_ssize_t label = 0; label < count; label++) {
        PyObject *name = PyTuple_GET_ITEM(names, label);
        values[label] = NULL;
        for (Py_ssize_t tried = 0, at = label; !values[label] && tried < count; tried++) {
            PyObject *keyword = PyTuple_GET_ITEM(keywords, at);
            if (keyword == name || (PyUnicode_Check(keyword) && same_string(keyword, name)))
                values[label] = arguments[at];
            at = at + 1 < count ? at + 1 : 0;
        }
        if (values[label] == NULL)
            return false;
    }
    return true;
}

__attribute__((noinline)) static PyObject *
labels_by_keyword(Family *self, PyObject *const *arguments, Py_ssize_t count, PyObject *keywords)
{
    PyObject *values[SC_MAX_LABELS];
    Py_ssize_t named = keywords != NULL ? PyTuple_GET_SIZE(keywords) : 0;
    if (named == 0 && count == self->cache.arity)
        return labels_of(self, arguments);
    if (count == 0 && named > 0 && put_in_order(self->label_names, arguments, keywords, values))
        return labels_of(self, values);
    return PyObject_CallMethod((PyObject *)self, "_misfit", "NN",
                               tuple_of(arguments, count + named),
                               named > 0 ? Py_NewRef(keywords) : PyTuple_New(0));
}

static bool is_bound(Family *self)
{
    if (__atomic_load_n(&self->label_names, __ATOMIC_ACQUIRE) != NULL)
        return true;
    PyErr_Format(PyExc_TypeError, "this %.100s was not initialised: __new__ alone is not enough",
                 Py_TYPE(self)->tp_name);
    return false;
}

PyObject *family_labels(PyObject *object, PyObject *const *arguments, Py_ssize_t count,
                        PyObject *keywords)
{
    Family *self = (Family *)object;
    if (!is_bound(self))
        return NULL;
    handle_count_foreign_call(object);
    return keywords == NULL && count == self->cache.arity
               ? labels_of(self, arguments)
               : labels_by_keyword(self, arguments, count, keywords);
}

static PyObject *family_bind_labels(PyObject *object, PyObject *names)
{
    Family *self = (Family *)object;
    const sc_family *entry = handle_target(object);
    if (entry == NULL)
        return NULL;
    bool fit = PyTuple_CheckExact(names) && PyTuple_GET_SIZE(names) == entry->definition.arity;
    for (Py_ssize_t at = 0; fit && at < PyTuple_GET_SIZE(names); at++)
        fit = PyUnicode_Check(PyTuple_GET_ITEM(names, at));
    if (!fit || self->label_names != NULL)
        return PyErr_Format(PyExc_TypeError, "a family takes its own label names, once");
    self->cache.arity = entry->definition.arity;
    __atomic_store_n(&self->label_names, Py_NewRef(names), __ATOMIC_RELEASE);
    Py_RETURN_NONE;
}

static PyObject *family_count_removals(PyObject *self, PyObject *number)
{
    size_t count = PyLong_AsSize_t(number);
    if (PyErr_Occurred())
        return NULL;
    label_cache_count_removals(&((Family *)self)->cache, count);
    Py_RETURN_NONE;
}

static int family_traverse(PyObject *self, visitproc visit, void *arg)
{
    return label_cache_traverse(&((Family *)self)->cache, visit, arg);
}

static int family_clear(PyObject *self)
{
    label_cache_clear(&((Family *)self)->cache);
    return 0;
}

static void family_dealloc(PyObject *self)
{
    PyObject_GC_UnTrack(self);
    family_clear(self);
    Py_XDECREF(((Family *)self)->label_names);
    handle_type.tp_dealloc(self);
}

static PyMethodDef family_methods[] = {
    KEYWORD_METHOD("labels", family_labels, DOC_FamilyBase_labels),
    {"_bind_labels", family_bind_labels, METH_O, NULL},
    {"_count_removals", family_count_removals, METH_O, NULL},
    {0}};

PyTypeObject family_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.FamilyBase",
    .tp_basicsize = sizeof(Family),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,
    .tp_base = &handle_type,
    .tp_dealloc = family_dealloc,
    .tp_traverse = family_traverse,
    .tp_clear = family_clear,
    .tp_free = PyObject_GC_Del,
    .tp_methods = family_methods,
};

int add_families(PyObject *module)
{
    PyObject *overflow_text;
    bool ready = (overflow_text = PyUnicode_InternFromString(SC_OVERFLOW_VALUE)) &&
                 (on_found_name = PyUnicode_InternFromString("_series_found")) &&
                 (on_failure_name = PyUnicode_InternFromString("_series_not_found")) &&
                 prepare_label_keys() == 0 && prepare_label_caches() == 0 &&
                 key_of(overflow_text, &overflow_key) == 0;
    return ready ? 0 : -1;
}
