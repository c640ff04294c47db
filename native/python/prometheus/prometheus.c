/*
 * The C methods that `install` puts on prometheus_client's classes.
 *
 * Each takes the usual calls on a metric that is in a pool, and passes every other call to the
 * library's own method, which then raises the library's errors or writes through our value objects.
 * A write has two levels here. The first handles a plain call on a metric whose link is cached
 * (link.h), and needs no stack frame. The second handles keywords, unusual numbers and cache
 * misses.
 */
#include "prometheus.h"

#include "common/numbers.h"
#include "family/family.h"
#include "gauge/gauge_object.h"
#include "instruments/histogram/histogram.h"
#include "link.h"
#include "prometheus_timer.h"

static PyObject *amount_name, *value_name, *exemplar_name, *inc_name, *dec_name;

/* Calls */

#define CALL PyObject *method, PyObject *const *arguments, size_t flags, PyObject *keywords

static PyObject *pass_on(CALL)
{
    return PyObject_Vectorcall(((Method *)method)->original, arguments, flags, keywords);
}

/* The methods that write. From SET on, a call must give a number. */
typedef enum { COUNT, RAISE, LOWER, SET, SUMMARISE, OBSERVE } write_kind;

static inline unsigned permission_for(write_kind write)
{
    return write == COUNT ? MAY_COUNT
           : write < SET  ? MAY_ADD
           : write == SET ? MAY_SET
                          : MAY_OBSERVE;
}

/* Returns a call's one number, or None if it gives none. Returns NULL if it has any other argument
 * than that and an `exemplar` of None. */
static PyObject *number_among(write_kind write, PyObject *const *arguments, Py_ssize_t count,
                              PyObject *keywords)
{
    PyObject *number = NULL;
    bool may_have_exemplar = write == COUNT || write == OBSERVE;
    PyObject *number_name = write == SET ? value_name : amount_name;
    Py_ssize_t all = count + (keywords != NULL ? PyTuple_GET_SIZE(keywords) : 0);
    for (Py_ssize_t at = 1; at < all; at++) {
        PyObject *name = at >= count ? PyTuple_GET_ITEM(keywords, at - count)
                         : at == 1   ? number_name
                                     : exemplar_name;
        if (name == number_name && number == NULL && arguments[at] != Py_None)
            number = arguments[at];
        else if (name == exemplar_name && may_have_exemplar && arguments[at] == Py_None)
            may_have_exemplar = false;
        else
            return NULL;
    }
    return number != NULL ? number : Py_None;
}

/* Writes a number to a link's target. Returns false, having written nothing, if the number needs
 * the library's method or if a gauge needs its slow path. */
__attribute__((always_inline)) static inline bool try_write(write_kind write, Link *link,
                                                            void *target, double number)
{
    if (write == RAISE || write == LOWER || write == SET)
        return gauge_object_try_fast_write(target, write == SET ? GAUGE_SET : GAUGE_ADD,
                                           write == LOWER ? -number : number);
    if (SC_IMPL_RARELY(write == COUNT ? !(number >= 0) : isnan(number)))
        return false;
    if (write == COUNT)
        link_count_real(link, number);
    else
        histogram_observe(target, number);
    return true;
}

/* The same for a call's argument, which is NULL if the call gave none. Only a float or a small int
 * is taken. */
__attribute__((always_inline)) static inline bool
try_write_argument(write_kind write, Link *link, void *target, PyObject *argument)
{
    Py_ssize_t small = 1;
    if (argument != NULL && PyFloat_CheckExact(argument))
        return try_write(write, link, target, PyFloat_AS_DOUBLE(argument));
    if (argument == NULL ? write >= SET : !is_small_int(argument, &small))
        return false;
    if (write != COUNT || small < 0)
        return try_write(write, link, target, (double)small);
    link_count(link, target, (uint64_t)small);
    return true;
}

/* Takes a large integer, a bool, or a subclass of float such as NumPy's. */
static bool try_write_unusual(write_kind write, Link *link, PyObject *argument)
{
    if (argument == NULL ||
        (!PyLong_CheckExact(argument) && !PyBool_Check(argument) && !PyFloat_Check(argument)))
        return false;
    double number = PyFloat_AsDouble(argument);
    if (number != -1 || !PyErr_Occurred())
        return try_write(write, link, link->target, number);
    PyErr_Clear();
    return false;
}

__attribute__((always_inline)) static inline PyObject *write_uncached(write_kind write, CALL)
{
    Py_ssize_t count = PyVectorcall_NARGS(flags);
    PyObject *argument = count == 2 ? arguments[1] : NULL;
    if (count == 0)
        return pass_on(method, arguments, flags, keywords);
    if (keywords != NULL || count > 2) {
        if ((argument = number_among(write, arguments, count, keywords)) == NULL)
            return pass_on(method, arguments, flags, keywords);
        argument = argument != Py_None ? argument : NULL;
    }
    Link *link = link_of(arguments[0], permission_for(write));
    bool is_written = link != NULL && (try_write_argument(write, link, link->target, argument) ||
                                       try_write_unusual(write, link, argument));
    Py_XDECREF(link);
    return is_written ? Py_NewRef(Py_None) : pass_on(method, arguments, flags, keywords);
}

__attribute__((always_inline)) static inline bool
try_write_cached(write_kind write, PyObject *metric, PyObject *argument)
{
    const struct cached_link *entry = cached_link_of(metric, permission_for(write));
    return entry != NULL && try_write_argument(write, entry->link, entry->target, argument);
}

/* Defines a method. Its usual call has `usual_count` arguments, including the metric, and any
 * other is handled out of line. */
#define WRITER(name, write, usual_count)                                                           \
    __attribute__((noinline)) static PyObject *name##_otherwise(CALL)                              \
    {                                                                                              \
        if (PyVectorcall_NARGS(flags) == 2 && keywords == NULL &&                                  \
            try_write_cached(write, arguments[0], arguments[1]))                                   \
            Py_RETURN_NONE;                                                                        \
        return write_uncached(write, method, arguments, flags, keywords);                          \
    }                                                                                              \
    static PyObject *name(CALL)                                                                    \
    {                                                                                              \
        if (SC_IMPL_RARELY(                                                                        \
                PyVectorcall_NARGS(flags) != usual_count || keywords != NULL ||                    \
                !try_write_cached(write, arguments[0], usual_count == 2 ? arguments[1] : NULL)))   \
            return name##_otherwise(method, arguments, flags, keywords);                           \
        Py_RETURN_NONE;                                                                            \
    }

WRITER(counter_inc, COUNT, 1)
WRITER(gauge_inc, RAISE, 1)
WRITER(gauge_dec, LOWER, 1)
WRITER(gauge_set, SET, 2)
WRITER(summary_observe, SUMMARISE, 2)
WRITER(histogram_observe_call, OBSERVE, 2)

/* Returns a new reference to the link, as link_of does, but tries the cache first. */
static inline Link *link_for(PyObject *metric, unsigned call)
{
    const struct cached_link *entry = cached_link_of(metric, call);
    return entry != NULL ? (Link *)Py_NewRef(entry->link) : link_of(metric, call);
}

static PyObject *labels_call(CALL)
{
    Py_ssize_t count = PyVectorcall_NARGS(flags) - 1;
    Link *link = count >= 0 ? link_for(arguments[0], MAY_LABEL) : NULL;
    PyObject *child, *values[SC_MAX_LABELS];
    if (link == NULL || count != (keywords ? 0 : link->labels.given)) {
        child = pass_on(method, arguments, flags, keywords);
    } else if (keywords != NULL) {
        child = family_labels(link->handle, arguments + 1, 0, keywords);
    } else {
        for (Py_ssize_t at = 0; at < link->labels.stored; at++)
            values[at] = arguments[1 + link->labels.sources[at]];
        child = family_labels(link->handle, values, link->labels.stored, NULL);
    }
    Py_XDECREF(link);
    return child;
}

static PyObject *time_call(CALL)
{
    if (PyVectorcall_NARGS(flags) == 1 && keywords == NULL) {
        Link *link = link_for(arguments[0], MAY_SET | MAY_OBSERVE | MAY_LABEL);
        PyObject *timer = link ? new_prometheus_timer((Method *)method, arguments[0]) : NULL;
        Py_XDECREF(link);
        if (timer != NULL || PyErr_Occurred())
            return timer;
    }
    return pass_on(method, arguments, flags, keywords);
}

/* Making a metric assigns a dozen attributes, none of which Python need see. A class with several
 * bases may have another `__setattr__` to call, so it is passed on too. */
static PyObject *setattr_call(CALL)
{
    bool is_plain = PyVectorcall_NARGS(flags) == 3 && keywords == NULL &&
                    !PyType_Check(arguments[0]) && PyUnicode_CheckExact(arguments[1]) &&
                    PyDict_Contains(((Method *)method)->names, arguments[1]) == 0;
    for (PyTypeObject *type = is_plain ? Py_TYPE(arguments[0]) : NULL; type; type = type->tp_base)
        is_plain &= type == &PyBaseObject_Type ||
                    (type->tp_flags & Py_TPFLAGS_HEAPTYPE && PyTuple_GET_SIZE(type->tp_bases) == 1);
    if (!is_plain)
        return pass_on(method, arguments, flags, keywords);
    return PyObject_GenericSetAttr(arguments[0], arguments[1], arguments[2]) ? NULL
                                                                             : Py_NewRef(Py_None);
}

/* Blocks of `track_inprogress` */

/* Adds 1 to a gauge, and returns the token for leave_block. Returns None, having done nothing, if
 * the gauge's `inc` must be called instead. */
static PyObject *enter_block(PyObject *module, PyObject *metric)
{
    struct tracked_entry entry;
    Link *link = link_for(metric, MAY_ADD);
    bool has_entered = link != NULL && has_c_method(metric, inc_name) &&
                       has_c_method(metric, dec_name) &&
                       gauge_object_enter(link->handle, &entry) == 0;
    Py_XDECREF(link);
    PyErr_Clear();
    return has_entered ? PyBytes_FromStringAndSize((char *)&entry, sizeof entry)
                       : Py_NewRef(Py_None);
}

static bool read_token(PyObject *token, struct tracked_entry *entry)
{
    bool is_token = PyBytes_Check(token) && Py_SIZE(token) == sizeof *entry;
    if (is_token)
        memcpy(entry, PyBytes_AS_STRING(token), sizeof *entry);
    return is_token;
}

/* Whether an ancestor of this process entered the block, and then forked. */
static PyObject *is_inherited_block(PyObject *module, PyObject *token)
{
    struct tracked_entry entry;
    return PyBool_FromLong(read_token(token, &entry) && entry.fork_depth != fork_depth);
}

/* leave_block(metric, token) subtracts the 1, unless a removal has. Returns False, having done
 * nothing, if there has been a fork since, or if the gauge's link takes no calls now. */
static PyObject *leave_block(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    struct tracked_entry entry;
    if (count != 2 || !read_token(arguments[1], &entry))
        return PyErr_Format(PyExc_TypeError, "give a gauge, and what enter_block returned");
    Link *link = entry.fork_depth == fork_depth ? link_for(arguments[0], MAY_ADD) : NULL;
    if (link == NULL)
        Py_RETURN_FALSE;
    gauge_object_leave(link->handle, &entry);
    Py_DECREF(link);
    Py_RETURN_TRUE;
}

/* Methods */

static const struct {
    const char *name;
    vectorcallfunc call;
} calls[] = {{"counter.inc", counter_inc},
             {"gauge.inc", gauge_inc},
             {"gauge.dec", gauge_dec},
             {"gauge.set", gauge_set},
             {"summary.observe", summary_observe},
             {"histogram.observe", histogram_observe_call},
             {"labels", labels_call},
             {"setattr", setattr_call},
             {"time", time_call}};

/* prometheus_method(name, original, names, callback_name). method.h explains the last two. */
static PyObject *prometheus_method(PyObject *module, PyObject *arguments)
{
    const char *name;
    PyObject *original, *names = NULL, *callback_name = NULL;
    if (!PyArg_ParseTuple(arguments, "sO|O!U", &name, &original, &PyDict_Type, &names,
                          &callback_name))
        return NULL;
    vectorcallfunc call = NULL;
    for (size_t at = 0; at < Py_ARRAY_LENGTH(calls); at++)
        if (strcmp(name, calls[at].name) == 0)
            call = calls[at].call;
    if (call == NULL || (call == time_call && callback_name == NULL) ||
        (call == setattr_call && names == NULL))
        return PyErr_Format(PyExc_ValueError, "there is no C method of that kind");
    return new_method(call, original, names, callback_name);
}

int add_prometheus(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"prometheus_method", prometheus_method, METH_VARARGS, NULL},
        {"enter_block", enter_block, METH_O, NULL},
        {"is_inherited_block", is_inherited_block, METH_O, NULL},
        {"leave_block", (PyCFunction)(void (*)(void))leave_block, METH_FASTCALL, NULL},
        {0}};
    bool is_ready = add_links(module) == 0 && add_method_type(module) == 0 &&
                    (amount_name = PyUnicode_InternFromString("amount")) &&
                    (inc_name = PyUnicode_InternFromString("inc")) &&
                    (dec_name = PyUnicode_InternFromString("dec")) &&
                    (value_name = PyUnicode_InternFromString("value")) &&
                    (exemplar_name = PyUnicode_InternFromString("exemplar")) &&
                    PyModule_AddFunctions(module, functions) == 0;
    return is_ready ? add_prometheus_timer(module) : -1;
}
