#include "export/page.h"

#include <stdlib.h>

static bool grow_on_heap(struct page_buffer *buffer, size_t more)
{
    size_t used = (size_t)(buffer->end - buffer->start), size = 2 * used + more;
    char *start = realloc(buffer->start, size);
    if (start != NULL)
        *buffer = (struct page_buffer){start, start + used, start + size, grow_on_heap};
    return start != NULL;
}

bool sc_heap_buffer(struct page_buffer *buffer)
{
    char *start = malloc(1);
    *buffer = (struct page_buffer){start, start, start, grow_on_heap};
    return start != NULL;
}

size_t sc_table_value_bytes(const struct page_table *table)
{
    size_t size = 0;
    for (size_t at = 0; at < table->row_count; at++) {
        const struct snapshot_row *row = &table->rows[at];
        size += row->values.size + (row->share != NULL ? strlen(row->share) : 0);
    }
    return size;
}
