/* A LocalCounter still counts in a process whose threads can get no slot, and so no cell. */
#include <pthread.h>

#include "base/thread.h"
#include "check.h"
#include "scalable_counters.h"

/* This runs before the library's own constructor, which needs a key to hand out slots. */
__attribute__((constructor(101))) static void use_up_every_key(void)
{
    for (pthread_key_t key; pthread_key_create(&key, NULL) == 0;)
        continue;
}

static void reads_and_resets_include_events_that_found_no_cell(void)
{
    sc_local_counter *counter = sc_local_counter_new(NULL);
    CHECK(counter != NULL && sc_thread_take_slot() < 0);
    sc_local_counter_inc(counter);
    sc_local_counter_add(counter, 41);
    sc_reading reading = sc_local_counter_read(counter);
    CHECK(reading.count == 42 && reading.exact);
    CHECK(sc_local_counter_reset(counter).count == 42);
    CHECK(sc_local_counter_read(counter).count == 0);
    sc_local_counter_free(counter);
}

int main(void)
{
    RUN(reads_and_resets_include_events_that_found_no_cell());
    return 0;
}
