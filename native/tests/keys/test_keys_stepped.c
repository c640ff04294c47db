/*
 * Stops a key counter's writer, reader or reset between each two instructions, and runs a rival
 * there. The bounds are checked at the stop, which is what a kill would leave, after the rival, and
 * once the stalled call has finished.
 */
#include <sys/wait.h>
#include <unistd.h>

#include "interrupting.h"
#include "key_tools.h"

/* The table has one bucket. An amount of LARGE is all but certain to be admitted to it, and one of
 * 1 all but certain not to be. */
enum { KEYS = 20, NEWCOMER = 16, OTHER = 17, LARGE = 1 << 30 };

static sc_key_counter *table;
static uint64_t finished[KEYS], begun[KEYS];
static int64_t stalled_key;
static uint64_t stalled_amount;
static void (*rival)(void);
static volatile bool is_child; /* set in a signal handler */

static void count(int64_t key, uint64_t amount)
{
    add(table, key, amount);
    finished[key] += amount;
    begun[key] += amount;
}

static void reset(void)
{
    sc_key_counter_reset(table);
    memset(finished, 0, sizeof finished);
    memset(begun, 0, sizeof begun);
    begun[stalled_key] = stalled_amount;
}

static void start_with_keys(int64_t keys)
{
    stalled_amount = 0;
    reset();
    memset(table->header, 0, sc_key_counter_bytes(table));
    sc_seed(1);
    for (int64_t key = 0; key < keys; key++)
        count(key, 1000 + (uint64_t)key);
}

/* Rivals. Key 0 has the smallest slot at first, and key 1 the next. */

static void miss_the_newcomer(void)
{
    count(NEWCOMER, 1);
    count(NEWCOMER, 1);
}

static void admit_the_newcomer(void)
{
    count(NEWCOMER, LARGE);
}

static void admit_the_newcomer_elsewhere(void)
{
    count(0, 500);
    count(NEWCOMER, LARGE);
}

static void evict_and_readmit(void)
{
    count(OTHER, LARGE);
    count(0, 1);
    count(0, LARGE);
}

/* This makes the words of generation 0 again, but for their salt, in a later one of that parity. */
static void reset_and_count_the_same_again(void)
{
    do
        reset();
    while (table->header->generation % 2 != 0);
    for (int64_t key = 0; key < 16; key++)
        count(key, 1000 + (uint64_t)key);
}

/* Stepping is slow, so each call is stepped through only once. At each step a forked child runs the
 * rival, lets the call finish at full speed, and checks the outcome. */
static void fork_rival(void)
{
    int status;
    pid_t child = fork();
    is_child = child == 0;
    if (is_child) {
        last_interrupted = -1;
        rival();
    } else if (waitpid(child, &status, 0) != child || status != 0) {
        FAIL("with the rival at step %d", steps_taken);
    }
}

static void race(void (*call)(void), void (*other)(void), void (*check_outcome)(void))
{
    rival = other;
    interrupt(call, 0, INT_MAX, fork_rival);
    if (is_child) {
        check_outcome();
        _exit(0);
    }
    CHECK(steps_taken > 100);
}

/* A stalled writer */

static void (*writers_rival)(void);

static void stalled_add(void)
{
    add(table, stalled_key, stalled_amount);
}

static void check_around_rival(void)
{
    check_all(table, finished, begun, KEYS);
    writers_rival();
    check_all(table, finished, begun, KEYS);
}

static void check_writer(void)
{
    /* The event is lost to a reset just if it is missing from the total. */
    uint64_t total = 0;
    for (int key = 0; key < KEYS; key++)
        total += finished[key];
    if (writers_rival != reset_and_count_the_same_again || sc_key_counter_total(table) != total)
        finished[stalled_key] += stalled_amount;
    check_all(table, finished, finished, KEYS);
}

static void test_writer(int64_t keys, bool stale, int64_t key, uint64_t amount, void (*other)(void))
{
    start_with_keys(keys);
    if (stale)
        reset();
    stalled_key = key;
    begun[key] += stalled_amount = amount;
    writers_rival = other;
    race(stalled_add, check_around_rival, check_writer);
}

/* A stalled reader */

static sc_key_count stalled_count;

static void stalled_get(void)
{
    stalled_count = count_of(table, 0);
}

static void check_reader(void)
{
    check_count(stalled_count, 1000, begun[0]);
}

static void test_reader(void (*other)(void))
{
    start_with_keys(16);
    race(stalled_get, other, check_reader);
}

/* A stalled reset */

static void stalled_reset(void)
{
    sc_key_counter_reset(table);
}

static void check_whole_or_empty(void)
{
    uint64_t none[KEYS] = {0}, *truth = sc_key_counter_total(table) == 0 ? none : begun;
    check_all(table, truth, truth, KEYS);
}

static void check_and_reset_again(void)
{
    check_whole_or_empty();
    reset_and_count_the_same_again();
}

static void test_reset(void)
{
    /* This leaves stale words, which the stalled reset sets out to renew. */
    start_with_keys(3);
    reset();
    count(0, 1000);
    race(stalled_reset, check_and_reset_again, check_whole_or_empty);
}

int main(void)
{
    if (!CAN_INTERRUPT) {
        fputs("skipped: needs x86-64, without a sanitizer\n", stderr);
        return 0;
    }
    sc_seed(1);
    CHECK(sc_key_counter_new(16, 8, &table) == SC_OK);
    RUN(test_writer(16, false, NEWCOMER, 1, admit_the_newcomer));
    RUN(test_writer(16, false, NEWCOMER, LARGE, miss_the_newcomer));
    RUN(test_writer(16, false, NEWCOMER, LARGE, admit_the_newcomer_elsewhere));
    RUN(test_writer(16, false, NEWCOMER, LARGE, evict_and_readmit));
    RUN(test_writer(16, false, 0, 1, evict_and_readmit));
    RUN(test_writer(15, false, NEWCOMER, 1, miss_the_newcomer));
    RUN(test_writer(15, false, NEWCOMER, 1, evict_and_readmit));
    RUN(test_writer(16, false, NEWCOMER, LARGE, reset_and_count_the_same_again));
    RUN(test_writer(16, true, NEWCOMER, 1, reset_and_count_the_same_again));
    RUN(test_reader(admit_the_newcomer));
    RUN(test_reader(evict_and_readmit));
    RUN(test_reset());
    return 0;
}
