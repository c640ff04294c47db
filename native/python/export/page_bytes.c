#include "page_bytes.h"
#include "os/system.h"

/* A smaller page takes a fraction of a millisecond. To get the GIL back from a busy thread takes a
 * whole switch interval, which is 5 ms by default. */
enum { WORTH_RELEASING = 256 << 10 };

/* From this size on, glibc's malloc maps new memory for every page. Its page faults would take as
 * long as the writing does. */
enum { ALWAYS_NEWLY_MAPPED = 32 << 20 };

static bool grow(struct page_buffer *buffer, size_t more);

static void point_into_bytes(struct page_bytes *page, size_t used)
{
    char *start = PyBytes_AS_STRING(page->bytes);
    size_t size = (size_t)PyBytes_GET_SIZE(page->bytes);
    page->buffer = (struct page_buffer){start, start + used, start + size, grow};
    page->released = size >= WORTH_RELEASING ? PyEval_SaveThread() : NULL;
    if (size >= ALWAYS_NEWLY_MAPPED)
        sc_impl_os_prefer_huge_pages(start, size);
}

static void retake_gil(struct page_bytes *page)
{
    if (page->released != NULL)
        PyEval_RestoreThread(page->released);
    page->released = NULL;
}

static bool grow(struct page_buffer *buffer, size_t more)
{
    struct page_bytes *page = (struct page_bytes *)buffer;
    size_t used = (size_t)(buffer->end - buffer->start);
    retake_gil(page);
    if (_PyBytes_Resize(&page->bytes, (Py_ssize_t)(used + used / 2 + more)) < 0)
        return false;
    point_into_bytes(page, used);
    return true;
}

bool page_bytes_begin(struct page_bytes *page, size_t space)
{
    /* One more, because the empty `bytes` is shared. */
    if ((page->bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)space + 1)) == NULL)
        return false;
    point_into_bytes(page, 0);
    return true;
}

PyObject *page_bytes_finish(struct page_bytes *page, bool succeeded)
{
    retake_gil(page);
    if (!succeeded) {
        Py_XDECREF(page->bytes);
        return PyErr_NoMemory();
    }
    /* The spare space is kept. It has never been touched, so in a large page it costs no memory.
     * Giving it back would stop malloc from using this block for the next page, which would then
     * pay for a page fault every 4 KiB. */
    *page->buffer.end = '\0';
    Py_SET_SIZE(page->bytes, page->buffer.end - page->buffer.start);
    return page->bytes;
}
