#include "repair.h"

#include "base/siphash.h"
#include "pool/format.h"

typedef struct image {
    char *bytes;
    size_t size;
    struct pool_header *header;
    unsigned nodes_left; /* since nodes may form a cycle */
} image;

static void *at(const image *pool, uint64_t offset, uint64_t size)
{
    return offset + size <= pool->size ? pool->bytes + offset : NULL;
}

static void repair_entry(image *pool, uint64_t offset, uint64_t hash)
{
    struct entry_body *body = at(pool, offset, sizeof *body);
    if (body == NULL)
        return;
    uint64_t size = sizeof *body + body->detail_size + body->help_size;
    if (at(pool, offset, size) != NULL)
        body->checksum = sc_impl_siphash(hash, 0, &body->scheme, size - sizeof body->checksum);
}

static void repair_record(image *pool, uint32_t *slot)
{
    uint32_t line = *slot;
    uint64_t offset = (uint64_t)line * LINE;
    struct record_header *record = at(pool, offset, sizeof *record);
    if (record == NULL || at(pool, offset + sizeof *record, record->key_size) == NULL)
        return;
    const uint64_t *key = pool->header->identity.hash_key;
    uint64_t hash = sc_impl_siphash(key[0] ^ record->parent, key[1], record + 1, record->key_size);
    if (record->parent == 0)
        repair_entry(pool, offset + sizeof *record + (record->key_size + 7) / 8 * 8, hash);
    /* A new hash belongs elsewhere in the index. In a small pool, its root slot is mostly free. */
    uint32_t *home = &pool->header->root[hash % (1 << ROOT_BITS)];
    if (hash != record->hash && *home == 0) {
        *slot = 0;
        *home = line;
    }
    record->hash = hash;
}

static void repair_slots(image *pool, uint32_t *slots, unsigned count)
{
    for (uint32_t *slot = slots; slot < slots + count; slot++) {
        uint32_t *node = at(pool, (uint64_t)(*slot & ~NODE_FLAG) * LINE, LINE);
        if (*slot != 0 && !(*slot & NODE_FLAG)) {
            repair_record(pool, slot);
        } else if (*slot != 0 && node != NULL && pool->nodes_left > 0) {
            pool->nodes_left--;
            repair_slots(pool, node, 1 << NODE_BITS);
        }
    }
}

void repair_pool(char *bytes, size_t size)
{
    image pool = {bytes, size, (void *)bytes, 64};
    if (size < sizeof *pool.header)
        return;
    repair_slots(&pool, pool.header->root, 1 << ROOT_BITS);
    pool.header->identity.checksum =
        sc_impl_siphash(0, 0, bytes, offsetof(struct pool_identity, checksum));
}
