/* The public face of pools, for C programs. */
#include <errno.h>
#include <stdlib.h>

#include "pool/snapshot.h"
#include "pool/text.h"

static sc_status open_checked(const char *path, bool follow_links, const sc_pool_options *options,
                              sc_pool **pool)
{
    sc_pool_options chosen = options != NULL ? *options : sc_pool_defaults();
    sc_pool *mapped;
    TRY(sc_impl_pool_map_path(path, follow_links, &chosen, &mapped));
    sc_status status = sc_impl_pool_check(mapped);
    if (status == SC_OK)
        *pool = mapped;
    else
        sc_pool_close(mapped);
    return status;
}

sc_status sc_pool_open(const char *name, const sc_pool_options *options, sc_pool **pool)
{
    char path[SC_POOL_PATH_SIZE];
    TRY(sc_impl_pool_path_of(name, path));
    return open_checked(path, false, options, pool);
}

sc_status sc_pool_open_path(const char *path, const sc_pool_options *options, sc_pool **pool)
{
    return open_checked(path, true, options, pool);
}

static sc_definition definition_of(sc_entry_kind kind, const char *name, const sc_scheme *scheme)
{
    sc_definition definition = {.kind = kind, .name = sc_text_of(name)};
    if (scheme != NULL)
        definition.scheme = *scheme;
    return definition;
}

sc_status sc_pool_counter(sc_pool *pool, const char *name, const sc_scheme *scheme,
                          sc_counter **counter)
{
    sc_definition wanted = definition_of(SC_ENTRY_COUNTER, name, scheme);
    /* The handle's stand-in would not outlive this call, so start over if a removal cuts in. */
    for (;;) {
        sc_family *entry;
        sc_counter *found = NULL;
        TRY(sc_impl_entry_open(pool, &wanted, &entry));
        sc_status status = sc_impl_series_open(entry, sc_text_of(""), &found);
        bool removed = found == &entry->unseen;
        sc_family_free(entry);
        if (status == SC_OK && !removed)
            *counter = found;
        if (!removed)
            return status;
    }
}

static sc_status freeing(sc_text list, sc_status status)
{
    int saved_errno = errno;
    free((void *)(uintptr_t)list.bytes);
    errno = saved_errno;
    return status;
}

sc_status sc_pool_family(sc_pool *pool, const char *name, const char *const *label_names,
                         size_t label_count, const sc_scheme *scheme, const char *help,
                         sc_family **family)
{
    if (label_count > SC_MAX_LABELS)
        return SC_BAD_LABEL_NAMES;
    sc_text names[SC_MAX_LABELS] = {{0}};
    for (size_t index = 0; index < label_count; index++)
        names[index] = sc_text_of(label_names[index]);

    sc_definition wanted = definition_of(SC_ENTRY_FAMILY, name, scheme);
    wanted.arity = (uint32_t)label_count;
    wanted.help = sc_text_of(help != NULL ? help : "");
    TRY(sc_text_join(names, label_count, &wanted.detail));
    return freeing(wanted.detail, sc_impl_entry_open(pool, &wanted, family));
}

static sc_status join_values(const sc_family *family, const sc_text *values, size_t value_count,
                             sc_text *list)
{
    return value_count == family->definition.arity ? sc_text_join(values, value_count, list)
                                                   : SC_BAD_LABEL_NAMES;
}

sc_status sc_family_labels(sc_family *family, const sc_text *values, size_t value_count,
                           sc_counter **counter)
{
    sc_text list;
    TRY(join_values(family, values, value_count, &list));
    return freeing(list, sc_impl_series_open(family, list, counter));
}

sc_status sc_family_remove(sc_family *family, const sc_text *values, size_t value_count)
{
    sc_text list;
    TRY(join_values(family, values, value_count, &list));
    return freeing(list, sc_impl_series_remove(family, list));
}
