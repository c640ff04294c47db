/*
 * Adaptive: a counter that is exact until writers contend for it, and then samples.
 *
 * At *step* s, which is a power of two, an event is written with probability 1/s and then adds
 * s. The estimate stays unbiased, and the contended cache line is written s times less often.
 * The counter's `gate` holds s - 1. This file decides when s changes.
 *
 * At step 1, events use fetch-and-add, so no failed compare-and-swap reveals contention.
 * Instead, one event in SC_IMPL_PROBE_EVERY *probes* for a collision: it checks whether another
 * writer reached the word within nanoseconds of it. Writers that alternate, as under a lock or
 * the GIL, do not collide. Sampling starts when about a tenth of a window's probes collide and
 * events are less than BUSY_NS_PER_EVENT apart on average.
 *
 * At higher steps, writes are too rare to collide. So some of them *review* the step, and watch
 * for *handovers*, in which the reviewer is not the thread that reviewed last. The step:
 *
 * - doubles if writes are close together and there are handovers, or if many other writes land
 *   during one review;
 * - halves if writes are far apart;
 * - falls to a quarter if one thread makes a whole window's worth of reviews in a row;
 * - returns to 1 if events slow down, or on a reset.
 *
 * Probes and reviews are tallied in the counter's `window`:
 *
 *         63     62   59 58  55 54     48 47     32 31       0
 *     | stepping | alone | hits | samples |  writer |  start  |
 *
 * A window is 128 probes or 12 reviews, which `samples` counts. `hits` counts those that were
 * collisions or handovers, and `alone` the reviews since the last handover.
 *
 * Two invariants hold. The step never passes the scheme's max_step or SC_MAX_STEP, and rises only
 * as far as keeps the standard deviation within `error` times the count (step_is_allowed). And it
 * rises only inside an inexact update (uncertainty.h), so no reading is called exact once an event
 * may have been skipped. A kill inside that update errs on the safe side: readings are then called
 * inexact, even after a reset, until the series is cleared.
 *
 * The window is only a heuristic. A race, a stall or a kill may spoil one, which changes when
 * the step moves but does not bias the count: a writer always adds the same step that it drew
 * with, even if the gate has changed since.
 *
 * test_adaptive.c checks when the step moves and the error that results. native/models/reset.pml
 * checks a change of step against resets and readers.
 */
#include "base/thread.h"
#include "base/words.h"
#include "instruments/counter/uncertainty.h"
#include "instruments/counter/whole_count.h"
#include "os/clock.h"

enum {
    /* If events are further apart than this, the counter is not what slows the writers. A dozen
     * writers that each work for 5 us between events are just slow enough to be counted exactly. */
    BUSY_NS_PER_EVENT = 400,

    NS_PER_TICK = 256,

    PROBES_PER_WINDOW = 128,
    COLLISIONS_TO_STEP = 12,

    REVIEW_EVERY = 64, /* events; at a larger step, every write reviews */
    REVIEWS_PER_WINDOW = 12,
    HANDOVERS_TO_DOUBLE = 3,
    QUEUE_TO_DOUBLE = 16, /* other writes during one review */
    /* Moving a cache line between cores takes 50 to 300 ns. The step aims to keep writes between
     * these two intervals apart, where that costs a few per cent at most. */
    CROWDED_NS_PER_WRITE = 4000,
    SPARSE_NS_PER_WRITE = 32000
};

typedef struct window {
    uint32_t start;       /* when the window began, in ticks */
    unsigned writer : 16; /* the writer id of the last reviewer */
    unsigned samples : 7; /* probes or reviews so far */
    unsigned hits : 4;    /* how many were collisions or handovers; saturates */
    unsigned alone : 4;   /* reviews since the last handover */
    unsigned stepping : 1;
} window;

_Static_assert(sizeof(window) == sizeof(uint64_t), "a window is one word");

/* Ticks wrap every 18 minutes, so a window that long may seem short. That is harmless, because
 * events so rare do not collide. */
static uint32_t now_in_ticks(void)
{
    struct timespec now;
    clock_gettime(SC_OS_STEADY_CLOCK, &now);
    return (uint32_t)(((uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec) / NS_PER_TICK);
}

static uint64_t ns_since(window current, uint32_t now)
{
    return (uint64_t)(now - current.start) * NS_PER_TICK;
}

/* Unpacks a window. Returns a new one if there is none, or if it tallies the other sort of
 * sample. */
static window window_of(uint64_t word, bool stepping, uint32_t now)
{
    window seen;
    memcpy(&seen, &word, sizeof seen);
    return word != 0 && seen.stepping == stepping ? seen
                                                  : (window){.start = now, .stepping = stepping};
}

static uint64_t word_of(window current)
{
    uint64_t word;
    memcpy(&word, &current, sizeof word);
    return word;
}

/* Tallies a probe or a review, and returns whether the window is now full. */
static bool record_sample(window *current, bool hit, unsigned samples_per_window)
{
    if (hit && current->hits < COLLISIONS_TO_STEP)
        current->hits++;
    return current->samples++ >= samples_per_window - 1;
}

/* An event at step s adds s - 1 to the variance. If s - 1 is at most 2 * error^2 * count at
 * every count, the variance sums to at most (error * count)^2. */
static bool step_is_allowed(const sc_counter *counter, uint64_t step)
{
    const sc_scheme *scheme = &counter->scheme;
    double count = (double)sc_impl_whole_count(counter);
    return step <= SC_MAX_STEP && step <= scheme->whole &&
           (double)(step - 1) <= 2 * scheme->real * scheme->real * count;
}

/* Changes the step, unless another thread has already changed it from `from`. */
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
    window current = window_of(word, false, now);
    bool full = record_sample(&current, collided, PROBES_PER_WINDOW);
    /* A writer that stalled here must not make a window seem short, and therefore busy. So it
     * uses compare-and-swap, since a store could bring back an old window, and it reads the
     * clock again. */
    if (!COMPARE_AND_SWAP(&counter->window, &word, full ? 0 : word_of(current)) || !full)
        return;
    if (current.hits >= COLLISIONS_TO_STEP && step_is_allowed(counter, 2) &&
        ns_since(current, now_in_ticks()) <
            PROBES_PER_WINDOW * SC_IMPL_PROBE_EVERY * BUSY_NS_PER_EVENT)
        change_step(counter, 1, 2);
}

/* Chooses the next step from a full window of reviews, which took `elapsed` nanoseconds. */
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

/* Tallies one review, and changes the step if that is due. `steps` is the value of the counter's
 * `steps` just before this writer added to it. */
static void review(sc_counter *counter, uint64_t step, uint64_t steps)
{
    /* Read the clock after the window, so that the window cannot have begun later than `now`. */
    uint64_t word = LOAD(&counter->window), next = step;
    uint32_t now = now_in_ticks();
    window current = window_of(word, true, now);
    uint16_t writer = sc_thread_writer_id();
    bool handover = current.writer != writer;
    current.writer = writer;
    current.alone = handover ? 0 : (current.alone + 1u) & 15;

    bool full = record_sample(&current, handover, REVIEWS_PER_WINDOW);
    if (full)
        next = step_after_window(counter, step, current.hits, ns_since(current, now));
    if (current.alone >= REVIEWS_PER_WINDOW && next > 1) {
        /* Not straight to 1, since one of two unequal writers makes such a run now and then. */
        next = step >= 4 ? step / 4 : 1;
        current.alone = 0;
        full = true;
    }
    if (full)
        current =
            (window){.start = now, .writer = writer, .alone = current.alone, .stepping = true};
    STORE(&counter->window, word_of(current));
    /* When many cores queue for the cache line, most reviews overwrite each other and the window
     * looks calm. The queue still shows in how many steps were written during this review. */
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
    /* Adding s(s - 1) at each write gives an unbiased estimate of the variance. Both updates use
     * fetch-and-add, since among many cores a compare-and-swap mostly fails. `step_variance`
     * could wrap, so once it is half full it is moved into the double `variance`. */
    if (SC_IMPL_FETCH_ADD(&counter->step_variance, step * (step - 1)) > UINT64_MAX / 2)
        add_to_double(&counter->variance, (double)EXCHANGE(&counter->step_variance, 0));
    uint64_t steps = ORDERED_ADD(&counter->steps, step);
    if (draw % REVIEW_EVERY == 0 || step >= REVIEW_EVERY)
        review(counter, step, steps);
}
