/*
 * A kill at any instruction. A writer is run one instruction at a time, and each state that its
 * pool passes through is copied and used, as the survivors would use it.
 */
#include <signal.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/words.h"
#include "check.h"
#include "pool/snapshot.h"
#include "pool_cells.h"

enum { POOL_BYTES = 32768, OLD_KEYS = 10, KEYS = 14, CANNOT_TRACE = 77 };

/* Chosen to share a root slot, so that new series must split nodes. */
static char keys[KEYS][16];

static sc_family *family_in(sc_pool *pool, const char *name)
{
    sc_family *family;
    CHECK(sc_pool_family(pool, name, (const char *[]){"key"}, 1, NULL, "", &family) == SC_OK);
    return family;
}

static sc_counter *series(sc_family *family, int key)
{
    sc_counter *counter;
    CHECK(sc_impl_series_open(family, sc_text_of(keys[key]), &counter) == SC_OK);
    return counter;
}

static void choose_keys(const sc_family *family)
{
    for (unsigned number = 0, found = 0; found < KEYS; number++) {
        snprintf(keys[found], sizeof keys[found], "%u\xff", number);
        pool_key key = sc_index_key(family->pool, family->record.line, sc_text_of(keys[found]));
        found += key.hash % (1 << ROOT_BITS) == 0;
    }
}

/* Grows the file, makes series, entries and cells, removes, and revives with and without counts. */
static void write_everything(sc_family *kept, int *finished)
{
    for (int key = OLD_KEYS; key < KEYS; key++) {
        sc_counter_inc(series(kept, key));
        STORE(finished, key + 1);
    }
    *cells_in(kept->pool, 0) = 1;
    sc_family *fleeting = family_in(kept->pool, "fleeting");
    sc_counter *old = series(fleeting, 0);
    sc_counter_inc(old);
    CHECK(sc_impl_entry_remove(fleeting) == SC_OK);
    sc_counter_inc(old);
    series(family_in(kept->pool, "fleeting"), 0);
}

static void survive(const char *bytes, size_t size, int finished)
{
    sc_pool *pool;
    int file = memfd_create("copy", 0);
    CHECK(write(file, bytes, size) == (ssize_t)size);
    CHECK(sc_impl_pool_map_descriptor(file, false, &pool) == SC_OK);
    CHECK(sc_impl_pool_check(pool) == SC_OK);

    sc_family *kept = family_in(pool, "kept"), *fleeting = family_in(pool, "fleeting");
    for (int key = 0; key < KEYS; key++) {
        uint64_t count = sc_counter_read(series(kept, key)).count;
        CHECK(count >= (key < finished) && count <= (key <= finished));
    }
    CHECK(sc_counter_read(series(fleeting, 0)).count <= 1);
    CHECK(*cells_in(pool, 0) <= 1);

    sc_sample *samples;
    size_t count;
    CHECK(sc_impl_pool_check(pool) == SC_OK);
    CHECK(sc_impl_pool_snapshot(pool, false, &samples, &count) == SC_OK && count == KEYS + 1);
    sc_impl_samples_free(samples);
    sc_family_free(kept);
    sc_family_free(fleeting);
    sc_pool_close(pool);
}

/* Returns how many states there were, or 0 if the system does not allow tracing. */
static unsigned survive_each_state(sc_family *kept, int *finished)
{
    pid_t writer = fork();
    CHECK(writer >= 0);
    if (writer == 0) {
        if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0)
            _exit(CANNOT_TRACE);
        raise(SIGSTOP);
        write_everything(kept, finished);
        _exit(0);
    }
    static char before[POOL_BYTES], now[POOL_BYTES];
    unsigned states = 0;
    int status;
    for (ssize_t size_before = 0; waitpid(writer, &status, 0) == writer && WIFSTOPPED(status);) {
        CHECK(WSTOPSIG(status) == SIGSTOP || WSTOPSIG(status) == SIGTRAP);
        CHECK(states > 0 || ptrace(PTRACE_SETOPTIONS, writer, NULL, PTRACE_O_EXITKILL) == 0);
        ssize_t size = pread(sc_impl_pool_descriptor(kept->pool), now, sizeof now, 0);
        if (size != size_before || memcmp(before, now, (size_t)size) != 0) {
            survive(now, (size_t)size, LOAD(finished));
            memcpy(before, now, (size_t)(size_before = size));
            states++;
        }
        CHECK(ptrace(PTRACE_SINGLESTEP, writer, NULL, NULL) == 0);
    }
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == (states > 0 ? 0 : CANNOT_TRACE));
    return states;
}

int main(void)
{
#if !defined(__x86_64__) || SLOWED
    /* A single step can break a load-linked and store-conditional pair every time. */
    fputs("skipped: needs x86-64, without a sanitizer\n", stderr);
    return 0;
#endif
    sc_pool *pool;
    CHECK(sc_impl_pool_map_anonymous(&(sc_pool_options){.max_bytes = POOL_BYTES}, &pool) == SC_OK);
    sc_family *kept = family_in(pool, "kept");
    choose_keys(kept);
    for (int key = 0; key < OLD_KEYS; key++)
        sc_counter_inc(series(kept, key));
    int *finished =
        mmap(NULL, sizeof *finished, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(finished != MAP_FAILED);
    *finished = OLD_KEYS;

    unsigned states = survive_each_state(kept, finished);
    if (states == 0)
        fputs("skipped: the system does not allow ptrace\n", stderr);
    else
        fprintf(stderr, "survived %u states\n", states);
    CHECK(states == 0 || (states > 50 && *finished == KEYS));
    return 0;
}
