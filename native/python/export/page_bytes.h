/* A page that the core writes straight into a `bytes` object, so that it is never copied. */
#ifndef SC_PYTHON_EXPORT_PAGE_BYTES_H
#define SC_PYTHON_EXPORT_PAGE_BYTES_H

#include "common/handle.h"
#include "export/page.h"

struct page_bytes {
    struct page_buffer buffer; /* comes first, so that its callback can cast it to the whole */
    PyObject *bytes;
    PyThreadState *released; /* NULL while this thread has the GIL */
};

/* Allocates `space`, and releases the GIL unless the page is small. Returns false, with an
 * exception set and the GIL held, if memory is short. */
bool page_bytes_begin(struct page_bytes *page, size_t space);

/* Takes the GIL again, and returns the page. Raises MemoryError unless the writer `succeeded`. */
PyObject *page_bytes_finish(struct page_bytes *page, bool succeeded);

#endif
