/* Threads and processes race in a key counter that is far too small, while it is read and reset,
 * and while they are killed. */
#include <sys/wait.h>

#include "forking.h"
#include "instruments/keys/key_reading.h"
#include "key_tools.h"
#include "threads_at_work.h"

enum { KEYS = 48, ROUNDS = SLOWED ? 30 : 120 };

static sc_key_counter table;
static struct ledger {
    uint64_t begun[KEYS], finished[KEYS];
} *ledger;

/* Amounts grow with the total, so that keys go on evicting each other. */
static void count_some(void *unused)
{
    (void)unused;
    for (int round = 0; round < 50; round++) {
        int64_t key = (int64_t)(sc_impl_random() % KEYS);
        uint64_t amount = 1 + sc_impl_random() % (1 + LOAD(&ledger->finished[key]) % 4096);
        ORDERED_ADD(&ledger->begun[key], amount);
        add(&table, key, amount);
        ORDERED_ADD(&ledger->finished[key], amount);
    }
}

static void start_afresh(void)
{
    sc_key_counter_reset(&table);
    memset(ledger, 0, sizeof *ledger);
}

static void check_while_writers_run(void)
{
    uint64_t finished[KEYS], least = 0, most = 0;
    sc_key_count counts[KEYS];
    for (int64_t key = 0; key < KEYS; key++)
        least += finished[key] = ACQUIRE(&ledger->finished[key]);
    sc_key_reading *reading;
    CHECK(sc_key_counter_read(&table, SIZE_MAX, &reading) == SC_OK);
    for (int64_t key = 0; key < KEYS; key++)
        counts[key] = count_of(&table, key);
    for (int64_t key = 0; key < KEYS; key++) {
        uint64_t begun = ACQUIRE(&ledger->begun[key]);
        check_count(counts[key], finished[key], begun);
        check_count(count_in_reading(reading, key), finished[key], begun);
        most += begun;
    }
    CHECK(least <= reading->total && reading->total <= most);
    sc_key_reading_free(reading);
}

static void test_threads_and_a_reader(void)
{
    for (int round = 0; round < ROUNDS; round++) {
        start_afresh();
        thread_group writers;
        start_threads(&writers, 3, count_some, NULL);
        for (int reads = 0; reads < 20 || ACQUIRE(&writers.calls) < 20; reads++)
            check_while_writers_run();
        stop_threads(&writers);
        check_all(&table, ledger->finished, ledger->finished, KEYS);
    }
}

static uint64_t lifetime_total(void)
{
    uint64_t memory[32];
    return sc_key_reading_into(&table, 0, true, memory)->total;
}

static void count_eight_keys(void *unused)
{
    (void)unused;
    for (int64_t key = 0; key < 8; key++)
        add(&table, key, 1);
}

static void reset_table(void *unused)
{
    (void)unused;
    sc_key_counter_reset(&table);
}

/* Eight keys all fit, so whatever the resets left must be counted exactly. */
static void test_resets_keep_the_keys_and_the_totals_in_step(void)
{
    for (int round = 0; round < ROUNDS / 3; round++) {
        start_afresh();
        uint64_t before = lifetime_total(), last = before, sum = 0;
        thread_group writers, resetters;
        start_threads(&writers, 2, count_eight_keys, NULL);
        start_threads(&resetters, 2, reset_table, NULL);
        while (ACQUIRE(&resetters.calls) < 200 || ACQUIRE(&writers.calls) < 200) {
            uint64_t now = lifetime_total();
            CHECK(now >= last);
            last = now;
        }
        stop_threads(&resetters);
        stop_threads(&writers);
        for (int64_t key = 0; key < 8; key++) {
            CHECK(count_of(&table, key).low == count_of(&table, key).high);
            sum += count_of(&table, key).low;
        }
        CHECK(sum == sc_key_counter_total(&table));
        CHECK(lifetime_total() == before + 8 * writers.calls);
    }
}

static void test_killed_processes(void)
{
    for (int round = 0; round < ROUNDS; round++) {
        if (round % 4 == 0)
            start_afresh();
        pid_t children[2];
        uint64_t before = ledger->finished[0];
        for (int at = 0; at < 2; at++)
            if ((children[at] = fork_mortal()) == 0)
                for (;;)
                    count_some(NULL);
        WAIT_UNTIL(ACQUIRE(&ledger->finished[0]) > before);
        for (int at = 0; at < 2; at++) {
            int status;
            CHECK(kill(children[at], SIGKILL) == 0 && waitpid(children[at], &status, 0) > 0);
            CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
        }
        check_all(&table, ledger->finished, ledger->begun, KEYS);
    }
}

int main(void)
{
    table = shared_table(16);
    ledger = shared_memory(sizeof *ledger);
    RUN(test_killed_processes());
    RUN(test_threads_and_a_reader());
    RUN(test_resets_keep_the_keys_and_the_totals_in_step());
    return 0;
}
