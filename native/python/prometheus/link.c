#include "link.h"

#include <pthread.h>

#include "counter/counters.h"
#include "family/family.h"
#include "gauge/gauges.h"
#include "histogram/histograms.h"
#include "pool/series.h"

static PyTypeObject link_type;
static PyObject *link_name;

struct cached_link link_cache[CACHED_LINKS];

static bool links_to(const Link *link, PyTypeObject *type)
{
    return PyObject_TypeCheck(link->handle, type);
}

/* Forks. These handlers also see the forks that uWSGI makes, which Python's own hooks miss. */

static bool has_forked;
static Link *inherited_links;
static pthread_mutex_t inherited_mutex = PTHREAD_MUTEX_INITIALIZER;

/* A share belongs to the parent, which may change it as soon as the fork is done, so the child's
 * copy of the value is taken here. A parent that has not caught up with its own fork passes on
 * what it was given. This must not call the pool, whose handler may hold its mutex. */
static void before_fork(void)
{
    pthread_mutex_lock(&inherited_mutex);
    for (Link *link = LOAD(&has_forked) ? NULL : inherited_links; link; link = link->at_fork.next) {
        const sc_gauge *gauge = ((Handle *)link->handle)->target;
        const struct sc_pool_memory *pool_memory = gauge_pool_memory(gauge);
        const struct gauge_share *share = share_of_own_slot(gauge, pool_memory);
        bool has_share = share != NULL && is_own_or_unwritten_share(gauge, pool_memory, share);
        link->at_fork.lease = has_share ? LOAD(pool_memory->lease) : 0;
        link->at_fork.value = has_share ? double_of(LOAD(&share->value)) : 0;
    }
}

static void after_fork_in_parent(void)
{
    pthread_mutex_unlock(&inherited_mutex);
}

static void after_fork_in_child(void)
{
    has_forked = true;
    /* An entry that is only read costs the child no page of its own. */
    for (struct cached_link *entry = link_cache; entry < link_cache + CACHED_LINKS; entry++)
        if (entry->metric != NULL)
            entry->metric = NULL;
    pthread_mutex_unlock(&inherited_mutex);
}

static PyObject *get_has_forked(PyObject *module, PyObject *unused)
{
    return PyBool_FromLong(ACQUIRE(&has_forked));
}

static PyObject *end_fork(PyObject *module, PyObject *unused)
{
    __atomic_store_n(&has_forked, false, __ATOMIC_RELEASE);
    Py_RETURN_NONE;
}

/* A forked child has added nothing to a counter yet. */
static void forget_parents_part(Link *link)
{
    if (SC_IMPL_RARELY(LOAD(&link->fork_depth) != fork_depth) &&
        ORDERED_EXCHANGE(&link->fork_depth, fork_depth) != fork_depth &&
        links_to(link, &counter_type)) {
        STORE(&link->own.count, 0);
        STORE(&link->own.real, 0);
    }
}

/* Finding a link */

static void leave_cache(Link *link)
{
    if (link->cached != NULL && link->cached->link == link)
        link->cached->metric = NULL;
}

/* Returns a borrowed reference, or NULL. Without the GIL, that list is not safe to walk. */
static Link *link_by_weak_reference(PyObject *metric)
{
#ifndef Py_GIL_DISABLED
    Py_ssize_t offset = Py_TYPE(metric)->tp_weaklistoffset;
    if (SC_IMPL_RARELY(offset == 0 || PyType_Check(metric)))
        return NULL;
    PyWeakReference *each = *(PyWeakReference **)((char *)metric + offset);
    for (; each != NULL; each = each->wr_next) {
        if (each->wr_callback == NULL || !Py_IS_TYPE(each->wr_callback, &link_type))
            continue;
        Link *link = (Link *)each->wr_callback;
        leave_cache(link);
        link->cached = cache_entry_for(metric);
        *link->cached = (struct cached_link){metric, link, link->target, link->allowed};
        return link;
    }
#endif
    return NULL;
}

static Link *link_by_name(PyObject *metric)
{
    PyObject *link = PyObject_GenericGetAttr(metric, link_name);
    if (link == NULL)
        PyErr_Clear();
    else if (!Py_IS_TYPE(link, &link_type))
        Py_CLEAR(link);
    return (Link *)link;
}

Link *link_of(PyObject *metric, unsigned call)
{
    if (SC_IMPL_RARELY(ACQUIRE(&has_forked)))
        return NULL;
    Link *link = link_by_weak_reference(metric);
    link = link != NULL ? (Link *)Py_NewRef(link) : link_by_name(metric);
    if (link != NULL)
        forget_parents_part(link);
    if (link != NULL && (!(LOAD(&link->allowed) & call) || is_to_removed_series(link, call)))
        Py_CLEAR(link);
    return link;
}

/* Methods */

void link_count_real(Link *link, double amount)
{
#ifdef Py_GIL_DISABLED
    add_to_double(&link->own.real, amount);
#else
    link->own.real = bits_of(double_of(link->own.real) + amount);
#endif
    sc_impl_counter_add_any(link->target, amount);
}

static bool check_counter(Link *link)
{
    forget_parents_part(link);
    return links_to(link, &counter_type) || PyErr_Format(PyExc_TypeError, "this is no counter");
}

static PyObject *link_add(PyObject *self, PyObject *argument)
{
    double amount = PyFloat_AsDouble(argument);
    if (PyErr_Occurred() || !check_counter((Link *)self))
        return NULL;
    if (amount < 0)
        return PyErr_Format(PyExc_ValueError, "amount must not be negative");
    link_count_real((Link *)self, amount);
    Py_RETURN_NONE;
}

static PyObject *link_exchange_own(PyObject *self, PyObject *argument)
{
    Link *link = (Link *)self;
    double value = PyFloat_AsDouble(argument);
    if (PyErr_Occurred() || !check_counter(link))
        return NULL;
    uint64_t count = ORDERED_EXCHANGE(&link->own.count, 0);
    uint64_t real = ORDERED_EXCHANGE(&link->own.real, bits_of(value));
    return PyFloat_FromDouble((double)count + double_of(real));
}

static PyObject *link_own(PyObject *self, void *unused)
{
    Link *link = (Link *)self;
    if (!check_counter(link))
        return NULL;
    return PyFloat_FromDouble((double)LOAD(&link->own.count) + double_of(LOAD(&link->own.real)));
}

static PyObject *link_at_fork(PyObject *self, void *unused)
{
    Link *link = (Link *)self;
    if (!links_to(link, &gauge_type))
        return PyErr_Format(PyExc_TypeError, "this is no gauge");
    return Py_BuildValue("Kd", (unsigned long long)link->at_fork.lease, link->at_fork.value);
}

static PyObject *link_is_live(PyObject *self, void *unused)
{
    return PyBool_FromLong(is_live(((Link *)self)->record_state));
}

static PyObject *link_allow(PyObject *self, PyObject *arguments)
{
    Link *link = (Link *)self;
    int may_add, may_set;
    if (!PyArg_ParseTuple(arguments, "pp", &may_add, &may_set))
        return NULL;
    unsigned allowed = links_to(link, &counter_type)     ? may_add * MAY_COUNT
                       : links_to(link, &histogram_type) ? may_add * MAY_OBSERVE
                       : links_to(link, &gauge_type)     ? may_add * MAY_ADD | may_set * MAY_SET
                                                         : MAY_LABEL;
    STORE(&link->allowed, allowed);
    leave_cache(link);
    Py_RETURN_NONE;
}

/* As the callback of a weak reference, it is called when its metric dies. */
static PyObject *link_call(PyObject *self, PyObject *arguments, PyObject *keywords)
{
    leave_cache((Link *)self);
    Py_RETURN_NONE;
}

/* Making and freeing */

static void join_inherited_links(Link *link)
{
    pthread_mutex_lock(&inherited_mutex);
    link->at_fork.back = &inherited_links;
    if ((link->at_fork.next = inherited_links) != NULL)
        inherited_links->at_fork.back = &link->at_fork.next;
    inherited_links = link;
    pthread_mutex_unlock(&inherited_mutex);
}

static void leave_inherited_links(Link *link)
{
    pthread_mutex_lock(&inherited_mutex);
    if (link->at_fork.back != NULL && (*link->at_fork.back = link->at_fork.next) != NULL)
        link->at_fork.next->at_fork.back = link->at_fork.back;
    pthread_mutex_unlock(&inherited_mutex);
}

/* `family` may be NULL, for a link whose series is not to be watched. */
static const uint64_t *record_state_for(PyObject *family, const void *series)
{
    static const uint64_t always_live = LIVE, never_live = REMOVED;
    const sc_family *entry = family != NULL ? handle_writable(family) : NULL;
    if (entry == NULL)
        return &always_live;
    const uint64_t *record_state = sc_impl_series_record_state(entry, series);
    return record_state != NULL ? record_state : &never_live; /* it is the placeholder */
}

static PyObject *link_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"", "is_inherited", "given", "sources", "family", NULL};
    PyObject *handle, *family = NULL;
    int is_inherited = false;
    const char *sources = "";
    unsigned char given = 0;
    Py_ssize_t stored = 0;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "O!|$pby#O!", names, &handle_type,
                                     &handle, &is_inherited, &given, &sources, &stored,
                                     &family_type, &family))
        return NULL;
    bool is_gauge = PyObject_TypeCheck(handle, &gauge_type),
         is_family = PyObject_TypeCheck(handle, &family_type);
    void *memory = ACQUIRE(&((Handle *)handle)->writable);
    bool fits = memory != NULL && stored <= SC_MAX_LABELS &&
                (is_gauge || is_family || PyObject_TypeCheck(handle, &histogram_type) ||
                 (PyObject_TypeCheck(handle, &counter_type) &&
                  ((sc_counter *)memory)->scheme.kind == SC_REAL));
    for (Py_ssize_t at = 0; fits && at < stored; at++)
        fits = (uint8_t)sources[at] < given;
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "a metric cannot be linked to that");
    Link *self = (Link *)type->tp_alloc(type, 0);
    if (self == NULL)
        return NULL;
    self->handle = Py_NewRef(handle);
    self->target = is_gauge ? handle : memory;
    self->record_state = record_state_for(family, memory);
    self->fork_depth = fork_depth;
    if (is_gauge && is_inherited)
        join_inherited_links(self);
    if (is_family) {
        self->allowed = MAY_LABEL;
        self->labels.given = given;
        self->labels.stored = (uint8_t)stored;
        memcpy(self->labels.sources, sources, (size_t)stored);
    }
    return (PyObject *)self;
}

static int link_traverse(PyObject *self, visitproc visit, void *arg)
{
    Py_VISIT(((Link *)self)->handle);
    return 0;
}

static void link_dealloc(PyObject *self)
{
    Link *link = (Link *)self;
    PyObject_GC_UnTrack(self);
    leave_cache(link);
    if (link->target == link->handle)
        leave_inherited_links(link);
    Py_XDECREF(link->handle);
    PyObject_GC_Del(self);
}

static PyMethodDef link_methods[] = {{"add", link_add, METH_O, NULL},
                                     {"allow", link_allow, METH_VARARGS, NULL},
                                     {"exchange_own", link_exchange_own, METH_O, NULL},
                                     {0}};

static PyGetSetDef link_properties[] = {{.name = "own", .get = link_own},
                                        {.name = "is_live", .get = link_is_live},
                                        {.name = "at_fork", .get = link_at_fork},
                                        {0}};

static PyTypeObject link_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._fast.PrometheusLink",
    .tp_basicsize = sizeof(Link),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_new = link_new,
    .tp_call = link_call,
    .tp_traverse = link_traverse,
    .tp_dealloc = link_dealloc,
    .tp_methods = link_methods,
    .tp_getset = link_properties,
};

int add_links(PyObject *module)
{
    static PyMethodDef functions[] = {{"has_forked", get_has_forked, METH_NOARGS, NULL},
                                      {"end_fork", end_fork, METH_NOARGS, NULL},
                                      {0}};
    static bool has_handlers; /* a second set would lock the mutex twice */
    if (!has_handlers && pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child)) {
        PyErr_NoMemory();
        return -1;
    }
    has_handlers = true;
    link_name = PyUnicode_InternFromString("_pool_link");
    if (link_name == NULL || PyModule_AddType(module, &link_type) < 0)
        return -1;
    return PyModule_AddFunctions(module, functions);
}
