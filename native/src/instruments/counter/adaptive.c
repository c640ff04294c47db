/*
 * Adaptive's control of its step.
 *
 * While it is exact, one event in SC_IMPL_PROBE_EVERY samples for a collision: another writer
 * reaching the word within nanoseconds of it, which is what fails a compare-and-swap. Writers that
 * take turns, as under a lock or the GIL, do not collide. Once it steps, writes are too rare to
 * collide, so it samples instead at how often the last writer changes.
 *
 * The window is advice: a race over it can change when the step moves, and never what is counted.
 */
#include <time.h>

#include "base/thread.h"
#include "base/words.h"
#include "instruments/counter/uncertainty.h"
#include "instruments/counter/whole_count.h"

enum {
    /* Slower than this, the word is not what holds writers up. A dozen writers that each work for
     * 5 us between events stay under it. */
    BUSY_NS_PER_EVENT = 400,

    NS_PER_TICK = 256,

    PROBES_PER_WINDOW = 128,
    COLLISIONS_TO_STEP = 12,

    REVIEW_EVERY = 64, /* events, or each write if the step is larger */
    REVIEWS_PER_WINDOW = 12,
    HANDOVERS_TO_DOUBLE = 3,
    QUEUE_TO_DOUBLE = 16, /* other writes during one review */
    /* Moving a cache line takes 50 to 300 ns. Writes this far apart make that a few per cent. */
    CROWDED_NS_PER_WRITE = 4000,
    SPARSE_NS_PER_WRITE = 32000
};

typedef struct window {
    uint32_t start;       /* in ticks */
    unsigned writer : 16; /* who reviewed last */
    unsigned samples : 7; /* probes or reviews so far */
    unsigned hits : 4;    /* collisions or handovers among them, until they are enough */
    unsigned alone : 4;   /* reviews since the last handover */
    unsigned stepping : 1;
} window;

_Static_assert(sizeof(window) == sizeof(uint64_t), "a window is one word");

/* Ticks wrap every 18 minutes. A window that long and that calm holds no collisions to act on. */
static uint32_t now_in_ticks(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)(((uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec) / NS_PER_TICK);
}

static uint64_t ns_since(window open, uint32_t now)
{
    return (uint64_t)(now - open.start) * NS_PER_TICK;
}

/* A window of the other mode counts for nothing, and is replaced by an empty one. */
static window window_of(uint64_t word, bool stepping, uint32_t now)
{
    window seen;
    memcpy(&seen, &word, sizeof seen);
    return word != 0 && seen.stepping == stepping ? seen
                                                  : (window){.start = now, .stepping = stepping};
}

static uint64_t word_of(window open)
{
    uint64_t word;
    memcpy(&word, &open, sizeof word);
    return word;
}

/* Returns whether that was the window's last load_view. */
static bool record_sample(window *open, bool hit, unsigned samples_per_window)
{
    if (hit && open->hits < COLLISIONS_TO_STEP)
        open->hits++;
    return open->samples++ >= samples_per_window - 1;
}

/* An event at step s adds variance s - 1, so this keeps the total under (error * count)^2. */
static bool step_is_allowed(const sc_counter *counter, uint64_t step)
{
    const sc_scheme *scheme = &counter->scheme;
    double count = (double)sc_impl_whole_count(counter);
    return step <= SC_MAX_STEP && step <= scheme->whole &&
           (double)(step - 1) <= 2 * scheme->real * scheme->real * count;
}

static void change_step(sc_counter *counter, uint64_t from, uint64_t to)
{
    uint16_t gate = (uint16_t)(from - 1);
    if (to < from) {
        PUBLISH(&counter->gate, &gate, (uint16_t)(to - 1));
        return;
    }
    /* Events are skipped before any step is written, so the count is inexact from now on. */
    sc_begin_inexact_update(counter);
    bool raised = PUBLISH(&counter->gate, &gate, (uint16_t)(to - 1));
    sc_end_inexact_update(counter, raised ? (double)to : 0);
}

void sc_impl_adaptive_probe(sc_counter *counter, uint64_t events)
{
    if (counter->scheme.kind != SC_ADAPTIVE)
        return;
    /* Reading the clock is also the pause in which another writer can collide with us. */
    uint32_t now = now_in_ticks();
    bool collided = LOAD(&counter->events) != events;
    sc_impl_thread.collisions += collided;

    uint64_t word = LOAD(&counter->window);
    window open = window_of(word, false, now);
    bool full = record_sample(&open, collided, PROBES_PER_WINDOW);
    /* A writer that was held up here must not make a window seem short, and so busy. Hence the
     * swap, where a store could bring back an old window, and the second load_view at the clock. */
    if (!COMPARE_AND_SWAP(&counter->window, &word, full ? 0 : word_of(open)) || !full)
        return;
    if (open.hits >= COLLISIONS_TO_STEP && step_is_allowed(counter, 2) &&
        ns_since(open, now_in_ticks()) <
            PROBES_PER_WINDOW * SC_IMPL_PROBE_EVERY * BUSY_NS_PER_EVENT)
        change_step(counter, 1, 2);
}

static uint64_t step_after_window(const sc_counter *counter, uint64_t step, unsigned handovers,
                                  uint64_t elapsed)
{
    uint64_t events = REVIEWS_PER_WINDOW * (step > REVIEW_EVERY ? step : REVIEW_EVERY);
    if (elapsed > events * BUSY_NS_PER_EVENT || !step_is_allowed(counter, step))
        return 1;
    if (elapsed * step > events * SPARSE_NS_PER_WRITE)
        return step / 2;
    if (elapsed * step < events * CROWDED_NS_PER_WRITE && handovers >= HANDOVERS_TO_DOUBLE &&
        step_is_allowed(counter, 2 * step))
        return 2 * step;
    return step;
}

/* `steps` is what the counter had before this writer added its own. */
static void review(sc_counter *counter, uint64_t step, uint64_t steps)
{
    /* The clock last, so that the window cannot have opened after it. */
    uint64_t word = LOAD(&counter->window), next = step;
    uint32_t now = now_in_ticks();
    window open = window_of(word, true, now);
    uint16_t writer = sc_thread_writer_id();
    bool handover = open.writer != writer;
    open.writer = writer;
    open.alone = handover ? 0 : (open.alone + 1u) & 15;

    bool full = record_sample(&open, handover, REVIEWS_PER_WINDOW);
    if (full)
        next = step_after_window(counter, step, open.hits, ns_since(open, now));
    if (open.alone >= REVIEWS_PER_WINDOW && next > 1) {
        /* By quarters, since two unequal writers make such a run now and then. */
        next = step >= 4 ? step / 4 : 1;
        open.alone = 0;
        full = true;
    }
    if (full)
        open = (window){.start = now, .writer = writer, .alone = open.alone, .stepping = true};
    STORE(&counter->window, word_of(open));
    /* When many cores queue for the line, most reviews overwrite each other, and the window samples
     * calm. The queue itself shows in how many wrote while this one waited. */
    if (LOAD(&counter->steps) - steps > QUEUE_TO_DOUBLE * step)
        next = step_is_allowed(counter, 2 * step) ? 2 * step : step;
    if (next != step)
        change_step(counter, step, next);
}

void sc_impl_adaptive_step(sc_counter *counter, uint64_t step, uint64_t draw)
{
    draw = seeded(draw);
    if ((draw & (step - 1)) != 0)
        return;
    /* s(s - 1) at each write is an unbiased estimate of the variance. Both are blind adds, since
     * among many cores a swap mostly fails. Only the variance could wrap, so it moves out first. */
    if (SC_IMPL_FETCH_ADD(&counter->step_variance, step * (step - 1)) > UINT64_MAX / 2)
        add_to_double(&counter->variance, (double)EXCHANGE(&counter->step_variance, 0));
    uint64_t steps = ORDERED_ADD(&counter->steps, step);
    if (draw % REVIEW_EVERY == 0 || step >= REVIEW_EVERY)
        review(counter, step, steps);
}
