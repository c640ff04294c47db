/* How a quick method finds the instrument behind one of prometheus_client's metrics. */
#ifndef SC_PROMETHEUS_LINK_H
#define SC_PROMETHEUS_LINK_H

#include "common/handle.h"

typedef enum { TO_COUNTER, TO_GAUGE, TO_SET_ONLY_GAUGE, TO_HISTOGRAM, TO_FAMILY } link_kind;

/* From a metric to its instrument, or from a metric with labels to its family. */
typedef struct {
    PyObject_HEAD
    PyObject *handle;
    void *target; /* the handle's */
    link_kind kind;
    /* `labels` takes `given` values, and the family's i-th is the one at sources[i]. */
    Py_ssize_t given, kept;
    uint8_t sources[SC_MAX_LABELS];
} Link;

extern PyTypeObject link_type;

Link *link_by_name(PyObject *metric);

/* A look-up by name would take as long as all the rest of an event, so the link is also the
 * callback of a weak reference to its metric. Borrowed, or NULL. Without the GIL that list is not
 * safe. */
static inline Link *link_at_hand(PyObject *metric)
{
#ifndef Py_GIL_DISABLED
    Py_ssize_t offset = Py_TYPE(metric)->tp_weaklistoffset;
    if (SC_IMPL_RARELY(offset == 0 || PyType_Check(metric)))
        return NULL;
    PyWeakReference *each = *(PyWeakReference **)((char *)metric + offset);
    for (; each != NULL; each = each->wr_next)
        if (each->wr_callback != NULL && Py_IS_TYPE(each->wr_callback, &link_type))
            return (Link *)each->wr_callback;
#endif
    return NULL;
}

/* A new reference, or NULL with no exception set. */
static inline Link *link_of(PyObject *metric)
{
    Link *link = link_at_hand(metric);
    return link != NULL ? (Link *)Py_NewRef(link) : link_by_name(metric);
}

int add_prometheus_link(PyObject *module);

#endif
