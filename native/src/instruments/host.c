/* Finds a series' pool from its address, so that a pointer to the series is all that users hold. */
#include "instruments/host.h"

#include <stdlib.h>

#include "base/words.h"

enum { PAGE_BITS = 12, LENGTH_BITS = 26 };

/* Used again but never freed, so a search needs no lock. */
struct known_host {
    uint64_t pages; /* the first, and how many: one word, so that no search sees half of a change */
    struct sc_host *host;
    struct known_host *next;
};

static struct known_host *known_hosts;

static struct known_host *take_entry(struct sc_host *host)
{
    for (struct known_host *each = ACQUIRE(&known_hosts); each != NULL; each = each->next)
        if (LOAD(&each->host) == NULL && PUBLISH(&each->host, &(struct sc_host *){NULL}, host))
            return each;
    struct known_host *made = malloc(sizeof *made);
    if (made == NULL)
        return NULL;
    *made = (struct known_host){.host = host, .next = ACQUIRE(&known_hosts)};
    while (!PUBLISH(&known_hosts, &made->next, made))
        continue;
    return made;
}

bool sc_host_remember(struct sc_host *host, uint64_t bytes)
{
    struct known_host *entry = take_entry(host);
    uint64_t first = (uintptr_t)host->start >> PAGE_BITS, count = ((bytes - 1) >> PAGE_BITS) + 1;
    if (entry != NULL)
        ORDERED_EXCHANGE(&entry->pages, first << LENGTH_BITS | count);
    return entry != NULL;
}

void sc_host_forget(const struct sc_host *host)
{
    for (struct known_host *each = ACQUIRE(&known_hosts); each != NULL; each = each->next)
        if (LOAD(&each->host) == host) {
            STORE(&each->pages, 0);
            __atomic_store_n(&each->host, NULL, __ATOMIC_RELEASE);
        }
}

struct sc_host *sc_impl_host_of(const void *series)
{
    uint64_t page = (uintptr_t)series >> PAGE_BITS;
    for (struct known_host *each = ACQUIRE(&known_hosts); each != NULL; each = each->next) {
        uint64_t pages = ACQUIRE(&each->pages);
        if (page - (pages >> LENGTH_BITS) < pages % (1 << LENGTH_BITS))
            return LOAD(&each->host);
    }
    return NULL;
}
