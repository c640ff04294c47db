/* `labels`, when this process has asked for the same values before. */
#include "fast.h"
#include "pool/entry.h"
#include "pool/text.h"

typedef struct {
    Handle handle;
    /* A dict from the first label's value to a dict from the second's, and so on to the Counter.
     * Strings remember their hashes, so that is quicker than making a tuple to hash. It can be part
     * of no cycle. */
    PyObject *seen;
} Family;

/* Only where equal values have equal text: True == 1 and 1.0 == 1, and a subclass may say
 * anything. Integers have a hash that anyone can predict, so only small ones are kept. */
static bool is_cacheable(PyObject *value)
{
    if (PyUnicode_CheckExact(value))
        return true;
    int overflow;
    return PyLong_CheckExact(value) &&
           (unsigned long)PyLong_AsLongAndOverflow(value, &overflow) <= UINT16_MAX;
}

static PyObject *tuple_of(PyObject *const *values, Py_ssize_t count)
{
    PyObject *tuple = PyTuple_New(count);
    for (Py_ssize_t index = 0; tuple != NULL && index < count; index++)
        PyTuple_SET_ITEM(tuple, index, Py_NewRef(values[index]));
    return tuple;
}

/* A new reference, or NULL. No cacheable key can raise. */
static PyObject *item_of(PyObject *dict, PyObject *key)
{
#if PY_VERSION_HEX >= 0x030d0000
    PyObject *item;
    PyDict_GetItemRef(dict, key, &item); /* safe without the GIL */
    return item;
#else
    return Py_XNewRef(PyDict_GetItemWithError(dict, key));
#endif
}

static PyObject *find_seen(Family *self, PyObject *const *values, Py_ssize_t count)
{
    PyObject *found = Py_NewRef(self->seen);
    for (Py_ssize_t index = 0; found != NULL && index < count; index++)
        Py_SETREF(found, PyDict_CheckExact(found) && is_cacheable(values[index])
                             ? item_of(found, values[index])
                             : NULL);
    /* Any process may have removed the series since. */
    if (found != NULL && (PyDict_CheckExact(found) ||
                          !sc_series_is_current(self->handle.target, ((Handle *)found)->target)))
        Py_CLEAR(found);
    return found;
}

/* Two threads may each make a branch, and one be lost. That only costs another look-up. */
static int remember(PyObject *dict, PyObject *const *values, Py_ssize_t count, PyObject *counter)
{
    if (count == 1)
        return PyDict_SetItem(dict, values[0], counter);
    PyObject *branch = item_of(dict, values[0]);
    if (branch == NULL && (branch = PyDict_New()) && PyDict_SetItem(dict, values[0], branch) < 0)
        Py_CLEAR(branch);
    int result = branch != NULL ? remember(branch, values + 1, count - 1, counter) : -1;
    Py_XDECREF(branch);
    return result;
}

static PyObject *labels_of(Family *self, PyObject *const *values, Py_ssize_t count)
{
    PyObject *counter = find_seen(self, values, count);
    if (counter != NULL)
        return counter;
    PyObject *tuple = tuple_of(values, count);
    counter = tuple != NULL ? PyObject_CallMethod((PyObject *)self, "_find", "(N)", tuple) : NULL;
    /* find_seen looks behind the counter, so it must be one of this entry's. */
    bool cacheable = counter != NULL && count > 0 && PyObject_TypeCheck(counter, &counter_type) &&
                     ((Handle *)counter)->owner == self->handle.owner;
    for (Py_ssize_t index = 0; cacheable && index < count; index++)
        cacheable = is_cacheable(values[index]);
    if (cacheable && remember(self->seen, values, count, counter) < 0)
        Py_CLEAR(counter);
    return counter;
}

/* Puts values that came by keyword in the order of the label names, if they match. */
static bool put_in_order(const sc_family *entry, PyObject *const *arguments, PyObject *keywords,
                         PyObject **values)
{
    Py_ssize_t count = PyTuple_GET_SIZE(keywords);
    sc_text names = entry->definition.detail, name;
    if (count != entry->definition.arity)
        return false;
    for (Py_ssize_t label = 0; label < count; label++) {
        if (!take_first(&names, &name))
            return false;
        values[label] = NULL;
        for (Py_ssize_t tried = 0, at = label; !values[label] && tried < count; tried++) {
            PyObject *keyword = PyTuple_GET_ITEM(keywords, at);
            if (!PyUnicode_IS_COMPACT_ASCII(keyword))
                return false;
            if (same_text(name, (sc_text){PyUnicode_DATA(keyword), PyUnicode_GET_LENGTH(keyword)}))
                values[label] = arguments[at];
            at = at + 1 < count ? at + 1 : 0;
        }
        if (values[label] == NULL)
            return false;
    }
    return true;
}

/* Python takes keywords that are not ASCII, and explains any mistake. */
static PyObject *labels_by_keyword(Family *self, PyObject *const *arguments, Py_ssize_t count,
                                   PyObject *keywords)
{
    PyObject *values[SC_MAX_LABELS];
    if (count == 0 && put_in_order(self->handle.target, arguments, keywords, values))
        return labels_of(self, values, PyTuple_GET_SIZE(keywords));
    PyObject *all = tuple_of(arguments, count + PyTuple_GET_SIZE(keywords));
    return all ? PyObject_CallMethod((PyObject *)self, "_find_named", "NO", all, keywords) : NULL;
}

static PyObject *family_labels(PyObject *self, PyObject *const *arguments, Py_ssize_t count,
                               PyObject *keywords)
{
    if (handle_target(self) == NULL)
        return NULL;
    handle_note_call(self);
    return keywords == NULL || PyTuple_GET_SIZE(keywords) == 0
               ? labels_of((Family *)self, arguments, count)
               : labels_by_keyword((Family *)self, arguments, count, keywords);
}

static PyObject *family_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    Family *self = (Family *)type->tp_alloc(type, 0);
    if (self != NULL && (self->seen = PyDict_New()) == NULL)
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void family_dealloc(PyObject *self)
{
    Py_XDECREF(((Family *)self)->seen);
    handle_type.tp_dealloc(self);
}

static PyMethodDef family_methods[] = {
    KEYWORD_METHOD("labels", family_labels,
                   "labels($self, /, *values, **named)\n--\n\n"
                   "Finds or creates the Counter with these label values, each turned to `str`."),
    {0}};

PyTypeObject family_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.FamilyBase",
    .tp_basicsize = sizeof(Family),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &handle_type,
    .tp_new = family_new,
    .tp_dealloc = family_dealloc,
    .tp_methods = family_methods,
};
