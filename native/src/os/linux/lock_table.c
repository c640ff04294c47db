#include "os/lock_table.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

enum { PAGE = 4096, LONGEST_LINE = 160, MOST_PASSES = 4 };

/* Reads a number and steps over the character after it. A signal handler may not call sscanf. */
static uint64_t next_number(const char **text, unsigned base)
{
    static const char digits[] = "0123456789abcdef";
    uint64_t number = 0;
    for (const char *digit; (digit = memchr(digits, **text, base)) != NULL; ++*text)
        number = number * base + (uint64_t)(digit - digits);
    *text += **text != '\0';
    return number;
}

/* A line is "1: OFDLCK ADVISORY  WRITE PID MAJOR:MINOR:INODE FIRST LAST". One with an arrow is a
 * process that is waiting for a lock. */
static bool parse_write_lock(const char *line, struct listed_lock *lock)
{
    static const char type[] = " WRITE ";
    const char *text = strstr(line, type);
    if (text == NULL || strstr(line, "->") != NULL ||
        (text = strchr(text + sizeof type - 1, ' ')) == NULL)
        return false;
    text++;
    unsigned major_number = (unsigned)next_number(&text, 16);
    unsigned minor_number = (unsigned)next_number(&text, 16);
    lock->device = makedev(major_number, minor_number);
    lock->inode = next_number(&text, 10);
    lock->start = next_number(&text, 10);
    uint64_t last = next_number(&text, 10); /* 0 for "EOF" */
    lock->length = last - lock->start + 1;
    return last >= lock->start;
}

/* Searches the list once. Returns how many bytes it read, or -1 with errno set. */
static ssize_t search(int table, lock_test *matches, const void *context, uint64_t *length)
{
    char page[PAGE], line[LONGEST_LINE];
    size_t used = 0;
    for (ssize_t total = 0, size;; total += size) {
        if ((size = read(table, page, sizeof page)) <= 0)
            return size < 0 ? -1 : total;
        for (ssize_t at = 0; at < size; at++) {
            if (page[at] != '\n') {
                line[used] = page[at];
                used += used < sizeof line - 1;
                continue;
            }
            line[used] = '\0';
            used = 0;
            struct listed_lock lock;
            if (parse_write_lock(line, &lock) && matches(&lock, context)) {
                *length = lock.length;
                return total + size;
            }
        }
    }
}

bool sc_lock_table_find(lock_test *matches, const void *context, uint64_t *length)
{
    /* The kernel gives the list a page at a time, and finds its place again by counting lines. If a
     * lock is released between two pages, another is skipped. So a list of more than one page is
     * searched several times before we conclude that a lock is not in it. */
    *length = 0;
    for (int pass = 0; pass < MOST_PASSES && *length == 0; pass++) {
        int table = open("/proc/locks", O_RDONLY | O_CLOEXEC);
        if (table < 0)
            return false;
        ssize_t size = search(table, matches, context, length);
        int saved_errno = errno;
        close(table);
        errno = saved_errno;
        if (size < PAGE - LONGEST_LINE)
            return size >= 0;
    }
    return true;
}

bool sc_lock_table_identifies(int descriptor)
{
    enum { TMPFS = 0x01021994, EXT4 = 0xef53, XFS = 0x58465342 };
    struct statfs system;
    return fstatfs(descriptor, &system) == 0 &&
           (system.f_type == TMPFS || system.f_type == EXT4 || system.f_type == XFS);
}
