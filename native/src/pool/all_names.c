#include "pool/all_names.h"

#include <stdlib.h>

static int by_age(const void *left, const void *right)
{
    const name_view *one = left, *other = right;
    return (one->line > other->line) - (one->line < other->line);
}

/* Fills `views` with a view of every name, oldest first. The caller must free `count` of them, even
 * after an error. */
static sc_status view_all(const listing *names, const version_1_listing *version_1,
                          name_view *views, size_t *count)
{
    for (size_t at = 0; at < names->count; at++) {
        pool_record record;
        TRY(sc_listing_record(names, at, &record));
        TRY(sc_name_view(names->index.pool, record.key, &views[(*count)++]));
    }
    TRY(sc_version_1_view_names(version_1, names, views, count));
    qsort(views, *count, sizeof *views, by_age);
    return SC_OK;
}

static sc_status visit_listed(const listing *names, const version_1_listing *version_1,
                              name_visitor visit, void *context)
{
    /* One more than is needed, since malloc(0) may return NULL. */
    name_view *views = malloc((names->count + version_1->entry_count + 1) * sizeof *views);
    size_t count = 0;
    sc_status status = views != NULL ? view_all(names, version_1, views, &count) : SC_SYSTEM_ERROR;
    for (size_t at = 0; at < count; at++) {
        if (status == SC_OK && views[at].count > 0)
            status = visit(&views[at], version_1, context);
        sc_name_view_free(&views[at]);
    }
    free_keeping_errno(views);
    return status;
}

sc_status sc_names_visit(sc_pool *pool, name_visitor visit, void *context)
{
    version_1_listing version_1;
    listing names = {.items = NULL};
    sc_status status = sc_version_1_listing_of(pool, &version_1);
    if (status == SC_OK && (status = sc_listing_of(names_index(pool), NULL, &names)) == SC_OK)
        status = visit_listed(&names, &version_1, visit, context);
    sc_listing_free(&names);
    sc_version_1_listing_free(&version_1);
    return status;
}
