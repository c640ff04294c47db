#include "os/system.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

const char *sc_impl_os_name(void)
{
    return "posix";
}

bool sc_os_random(void *buffer, size_t size)
{
    return getentropy(buffer, size) == 0;
}

/* An orphan is given a new parent. */
static void *watch_parent(void *parent)
{
    while (getppid() == (pid_t)(intptr_t)parent)
        nanosleep(&(struct timespec){.tv_nsec = 100000000}, NULL);
    kill(getpid(), SIGKILL);
    return NULL;
}

bool sc_impl_os_die_with_parent(void)
{
    pthread_t thread;
    errno = pthread_create(&thread, NULL, watch_parent, (void *)(intptr_t)getppid());
    return errno == 0 && pthread_detach(thread) == 0;
}

void sc_impl_os_prefer_huge_pages(void *memory, size_t size)
{
    (void)memory, (void)size;
}
