#include "repair.h"

#include "base/siphash.h"
#include "pool/version_1/format.h"

typedef struct image {
    char *bytes;
    size_t size;
    struct pool_header *header;
    unsigned nodes_left; /* limits the walk, since mutated nodes may form a cycle */
} image;

static void *at(const image *pool, uint64_t offset, uint64_t size)
{
    return offset + size <= pool->size ? pool->bytes + offset : NULL;
}

static void repair_version_1_entry(image *pool, uint64_t offset, uint64_t hash)
{
    struct version_1_entry_body *body = at(pool, offset, sizeof *body);
    if (body == NULL)
        return;
    uint64_t size = sizeof *body + body->detail_size + body->help_size;
    if (at(pool, offset, size) != NULL)
        body->checksum = sc_impl_siphash(hash, 0, &body->scheme, size - sizeof body->checksum);
}

static void repair_slots(image *pool, uint32_t *slots, unsigned count, uint64_t domain);

/* Repairs the indexes that hang from a version 2 record. */
static void repair_below(image *pool, uint64_t tail, uint32_t line, uint64_t domain)
{
    struct name_state *name = at(pool, tail, sizeof *name);
    struct definition_state *definition = at(pool, tail, sizeof *definition);
    if (domain == NAME_DOMAIN && name != NULL) {
        repair_slots(pool, &name->definitions, 1, DEFINITION_DOMAIN);
        repair_slots(pool, &name->helps, 1, HELP_DOMAIN + line);
    } else if (domain == DEFINITION_DOMAIN && definition != NULL) {
        definition->processors_inverted = ~definition->processors;
        repair_slots(pool, &definition->series, 1, SERIES_DOMAIN + line);
    }
}

/* Repairs the record in a slot, and those below it. `domain` is 0 for every record of the version 1
 * index, since those hold their own. */
static void repair_record(image *pool, uint32_t *slot, uint64_t domain)
{
    uint32_t line = *slot;
    uint64_t offset = (uint64_t)line * CACHE_LINE;
    struct record_header *record = at(pool, offset, sizeof *record);
    if (record == NULL || at(pool, offset + sizeof *record, record->key_size) == NULL)
        return;
    const uint64_t *key = pool->header->identity.hash_key;
    uint64_t own = domain != 0 ? domain : record->record_state >> 32;
    uint64_t hash = sc_impl_siphash(key[0] ^ own, key[1], record + 1, record->key_size);
    uint64_t tail = offset + sizeof *record + ((uint64_t)record->key_size + 7) / 8 * 8;
    if (own == 0)
        repair_version_1_entry(pool, tail, hash);
    /* A version 1 record whose hash has changed belongs in another slot. Move it there if the root
     * slot is free, as it usually is in a small pool. */
    uint32_t *home = &pool->header->version_1_root[hash % (1 << VERSION_1_ROOT_BITS)];
    if (domain == 0 && hash != record->hash && *home == 0) {
        *slot = 0;
        *home = line;
    }
    record->hash = hash;
    repair_below(pool, tail, line, domain);
}

static void repair_slots(image *pool, uint32_t *slots, unsigned count, uint64_t domain)
{
    for (uint32_t *slot = slots; slot < slots + count; slot++) {
        uint32_t *node = at(pool, (uint64_t)(*slot & ~NODE_FLAG) * CACHE_LINE, CACHE_LINE);
        if (*slot != 0 && !(*slot & NODE_FLAG)) {
            repair_record(pool, slot, domain);
        } else if (*slot != 0 && node != NULL && pool->nodes_left > 0) {
            pool->nodes_left--;
            repair_slots(pool, node, 1 << NODE_BITS, domain);
        }
    }
}

void repair_pool(char *bytes, size_t size)
{
    image pool = {bytes, size, (void *)bytes, 64};
    if (size < sizeof *pool.header)
        return;
    repair_slots(&pool, pool.header->version_1_root, 1 << VERSION_1_ROOT_BITS, 0);
    repair_slots(&pool, &pool.header->names, 1, NAME_DOMAIN);
    repair_slots(&pool, &pool.header->tallies, 1, TALLY_DOMAIN);
    pool.header->identity.checksum =
        sc_impl_siphash(0, 0, bytes, offsetof(struct pool_identity, checksum));
}
