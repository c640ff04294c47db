#include "os/anonymous.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "os/locks.h"

#define FOLDER "/tmp/"
#define PREFIX "scalable_counters-anonymous."

enum { NAME_LENGTH = sizeof PREFIX - 1 + 32 };

_Static_assert(sizeof FOLDER + NAME_LENGTH <= SC_OS_ANONYMOUS_PATH_SIZE, "the path fits");

bool sc_os_has_name(int descriptor)
{
    struct stat status;
    return fstat(descriptor, &status) == 0 && status.st_nlink > 0;
}

bool sc_impl_os_anonymous_path(const void *id, char *path)
{
    uint64_t words[2];
    memcpy(words, id, sizeof words);
    snprintf(path, SC_OS_ANONYMOUS_PATH_SIZE, FOLDER PREFIX "%016" PRIx64 "%016" PRIx64, words[0],
             words[1]);
    return true;
}

void sc_os_delete_if_unused(const char *path)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
    if (descriptor < 0)
        return;
    if (sc_os_has_sole_use(descriptor))
        unlink(path);
    close(descriptor);
}

/* Deletes the files that this user's killed processes have left. An empty file is skipped, since
 * its maker may be about to record its use, which it does before it writes. */
static void delete_abandoned_files(bool (*is_open)(const struct stat *))
{
    DIR *folder = opendir(FOLDER);
    if (folder == NULL)
        return;
    for (const struct dirent *entry; (entry = readdir(folder)) != NULL;) {
        if (strncmp(entry->d_name, PREFIX, sizeof PREFIX - 1) != 0 ||
            strlen(entry->d_name) != NAME_LENGTH)
            continue;
        char path[SC_OS_ANONYMOUS_PATH_SIZE];
        snprintf(path, sizeof path, FOLDER "%.*s", NAME_LENGTH, entry->d_name);
        struct stat file;
        if (lstat(path, &file) == 0 && S_ISREG(file.st_mode) && file.st_uid == geteuid() &&
            file.st_size > 0 && !is_open(&file))
            sc_os_delete_if_unused(path);
    }
    closedir(folder);
}

int sc_os_create_anonymous(const void *id, bool (*is_open)(const struct stat *))
{
    static bool has_looked;
    if (!__atomic_exchange_n(&has_looked, true, __ATOMIC_RELAXED))
        delete_abandoned_files(is_open);
    char path[SC_OS_ANONYMOUS_PATH_SIZE];
    sc_impl_os_anonymous_path(id, path);
    int descriptor = open(path, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
    if (descriptor >= 0)
        sc_os_record_use(descriptor);
    return descriptor;
}

bool sc_os_forbid_shrinking(int descriptor)
{
    (void)descriptor;
    return true;
}
