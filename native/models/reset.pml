/*
 * A model of sc_counter_reset racing with writers, and with a reader or another reset. One reset
 * may die between its steps. Each access to a shared word, or to a pair of words, is one atomic
 * step.
 *
 * The code is in src/instruments/counter, where counter_reading.h and uncertainty.h have the
 * overviews. The model also covers the change of step in adaptive.c, and the compare-and-swap
 * loop of src/schemes/shared_word.c.
 *
 * It checks that:
 *
 * - everything that was counted ends up on exactly one side of each reset;
 * - a lifetime total is at least what had been added when the read began, and at most what had
 *   been added when it ended;
 * - no reading is called exact if chance had a part in it;
 * - once the writers have finished, a reset makes the counter exact again.
 *
 * Each BROKEN_ macro puts in one fault, which the checks must catch. Spin's memory is
 * sequentially consistent, so the memory orderings in the C are not checked here.
 */

/* In this model a probabilistic state equals its estimate. Below CERTAIN every event advances it
 * by 1. From there on an event advances it by 2, or not at all. */
#define CERTAIN 4

#define ADAPTIVE 0
#define PROBABILISTIC 1
#define PER_CPU 2

/* Skips accesses to words that a scheme does not use, which would only multiply the states to
 * search. */
#define ONLY_IF(condition, statements) if :: condition -> statements :: else fi

/* `base` is the offset, negated. Either it or `state` is in a pair with `reset_total`.
 * `under_way` and `begun` count inexact updates, and `max_gap` is reduced to whether it is set. */
byte events, steps, steps_at_reset, base, state, reset_total, under_way, begun;
bit gate, max_gap;

/* PerCPU's cells, and each writer's processor. */
byte plain[2], atomic_word[2];
bit running_on[2], restart[2];

/* Ghost variables: they are not in the C, and exist only for the assertions. */
byte added;    /* to any word, ever */
byte taken;    /* by resets */
byte drawn;    /* what writers set out to add */
bit skipped;   /* an event was skipped since the gate was last reset */
bit by_chance; /* `state` holds a weight that was not a true number of events */
byte steps_in_base;

inline begin_inexact_update() {
#ifdef BROKEN_MAX_GAP_ALONE
    max_gap = 1
#else
    atomic { under_way++; begun++ }
#endif
}

inline end_inexact_update(sets_gap) {
#if defined(BROKEN_MAX_GAP_ALONE)
    max_gap = max_gap || sets_gap
#elif defined(BROKEN_MAX_GAP_SET_ONCE)
    max_gap = max_gap || sets_gap;
    under_way--
#else
    /* The C sets the max gap again until its compare-and-swap succeeds, so the last try is
     * atomic. */
    max_gap = max_gap || sets_gap;
    atomic { max_gap = max_gap || sets_gap; under_way-- }
#endif
}

inline add_uncertain(weight) {
    begin_inexact_update();
    max_gap = 1;
    atomic { state = state + weight; added = added + weight; by_chance = 1 };
    end_inexact_update(true)
}

/* One event on Adaptive. */
proctype adaptive_writer() {
    if
    :: atomic { gate == 0 -> drawn++ }; atomic { events++; added++ }
    :: atomic { gate == 1 -> skipped = 1 }
    :: atomic { gate == 1 -> drawn = drawn + 2 };
        atomic { steps = steps + 2; added = added + 2 }
    fi
}

/* change_step, up and perhaps down. */
proctype stepper() {
    bit raised;
    begin_inexact_update();
    atomic { raised = gate == 0; gate = 1 };
    end_inexact_update(raised);
    if :: gate = 0 :: skip fi
}

/* One event on a probabilistic scheme. */
proctype probabilistic_writer() {
    byte seen, from, weight;
    seen = state;
    atomic {
        if
        :: seen < CERTAIN -> weight = 1
        :: else -> if :: weight = 2 :: weight = 0 fi
        fi;
        drawn = drawn + weight
    };
    do
    :: weight == 0 -> break
    :: else ->
        if
        :: atomic {
                state == seen -> state = seen + weight; added = added + weight;
                by_chance = by_chance || weight > 1
            };
            break
        :: atomic { state != seen -> from = seen; seen = state }
        fi;
#ifndef BROKEN_LEFTOVER_CALLED_EXACT
        if :: weight > 1 && seen < from -> add_uncertain(weight); break :: else fi
#endif
    od
}

proctype merger() {
    drawn++;
    add_uncertain(1)
}

/* One event on PerCPU, by a plain add. That is a load and a store, and an atomic add from
 * another processor can come between them. The kernel restarts the sequence if the writer was
 * moved, or if another ran on its processor. */
proctype restartable_writer(bit me) {
    bit processor;
    byte seen;
    drawn++;
    do
    :: atomic {
            if :: running_on[me] = 0 :: running_on[me] = 1 fi;
            processor = running_on[me];
            restart[me] = 0;
            restart[!me] = restart[!me] || running_on[!me] == processor;
            seen = plain[processor]
        };
        if
        :: atomic { !restart[me] -> plain[processor] = seen + 1; added++ }; break
#ifdef BROKEN_NO_RESTART
        :: atomic { restart[me] -> plain[processor] = seen + 1; added++ }; break
#else
        :: restart[me]
#endif
        fi
    od
}

/* One event on PerCPU, by fetch-and-add. The writer may have moved by then, so it may use either
 * cell. */
proctype atomic_writer() {
    bit processor;
    atomic { drawn++; if :: processor = 0 :: processor = 1 fi };
#ifdef BROKEN_ONE_WORD_FOR_BOTH_WRITERS
    atomic { plain[processor]++; added++ }
#else
    atomic { atomic_word[processor]++; added++ }
#endif
}

inline uncertainty_before() {
    ONLY_IF(scheme != PER_CPU,
        atomic { inexact = under_way != 0; under_way_before = under_way; begun_before = begun };
        gap_before = max_gap);
    ONLY_IF(scheme == ADAPTIVE, steps_before = steps_at_reset)
}

inline uncertainty_after() {
#ifndef BROKEN_STEP_AFTER_RESET_UNNOTICED
    ONLY_IF(scheme == ADAPTIVE, inexact = inexact || steps != steps_before);
#endif
    ONLY_IF(scheme != PER_CPU, inexact = inexact || gap_before || max_gap);
#ifndef BROKEN_UPDATES_NOT_LOADED_AGAIN
    ONLY_IF(scheme != PER_CPU, inexact = inexact || under_way != 0 || begun != begun_before);
#endif
    assert(inexact || seen_state >= CERTAIN || !wrong);
    seen_state = 0; sum = 0; wrong = 0; chance_seen = 0; steps_before = 0
}

/* Any reset that takes something raises `reset_total`. So if that word is unchanged, no reset
 * came between the loads. */
inline load_view() {
    do
    :: seen_total = reset_total;
        atomic {
            seen_base = base; seen_state = state;
            chance_seen = by_chance; steps_seen = steps_in_base
        };
        ONLY_IF(scheme == ADAPTIVE,
            sum = events;
            atomic { sum = sum + steps; chance_seen = steps > steps_seen; steps_seen = steps });
        ONLY_IF(scheme == PER_CPU,
            sum = plain[0]; sum = sum + atomic_word[0]; sum = sum + plain[1] + atomic_word[1]);
#ifdef BROKEN_RESET_TOTAL_NOT_CHECKED_AGAIN
        break
#else
        if :: reset_total == seen_total -> break :: else fi
#endif
    od
}

inline read() {
    uncertainty_before();
    atomic { wrong = skipped; at_least = added };
    load_view();
    atomic {
        wrong = wrong || chance_seen;
        assert(sum >= seen_base);
        assert(seen_total + sum - seen_base + seen_state >= at_least);
        assert(seen_total + sum - seen_base + seen_state <= added);
        sum = 0; seen_base = 0; seen_total = 0; at_least = 0; steps_seen = 0
    };
    uncertainty_after()
}

inline stop_sampling() {
    ONLY_IF(scheme == ADAPTIVE, atomic { gate = 0; wrong = skipped; skipped = 0 })
}

inline forget_max_gap() {
#ifdef BROKEN_MAX_GAP_ZEROED_WITHOUT_CAS
    max_gap = 0
#else
    atomic {
        if
        :: gap_before && max_gap && under_way == under_way_before && begun == begun_before ->
            max_gap = 0; begun++
        :: else
        fi
    }
#endif
}

inline may_die() { if :: mortal -> goto dead :: true fi }

inline reset() {
#ifdef BROKEN_GATE_BEFORE_MAX_GAP
    stop_sampling();
    uncertainty_before();
#else
    uncertainty_before();
    stop_sampling();
#endif
#ifdef BROKEN_MAX_GAP_BEFORE_COUNT
    forget_max_gap();
#endif
    may_die();
    ONLY_IF(scheme == ADAPTIVE, steps_taken = steps);
    do
    :: load_view();
        atomic {
            if
            :: reset_total == seen_total && base == seen_base && state == seen_state ->
                base = sum; state = 0;
                taken = taken + sum - seen_base + seen_state;
#ifndef BROKEN_RESET_TOTAL_UPDATED_APART
                reset_total = reset_total + sum - seen_base + seen_state;
#endif
                wrong = wrong || chance_seen || by_chance;
                by_chance = 0; steps_in_base = steps_seen;
                sum = sum - seen_base + seen_state; seen_base = 0; seen_total = 0; steps_seen = 0;
                break
            :: else
            fi
        }
    od;
    may_die();
#ifdef BROKEN_RESET_TOTAL_UPDATED_APART
    reset_total = reset_total + sum;
#endif
    uncertainty_after();
    ONLY_IF(steps_taken > 0,
        atomic { ONLY_IF(steps_at_reset < steps_taken, steps_at_reset = steps_taken) });
    may_die();
    ONLY_IF(gap_before, forget_max_gap())
}

#define LOCALS \
    byte seen_state, sum, seen_base, seen_total, at_least, steps_before, steps_taken, steps_seen; \
    byte under_way_before, begun_before; \
    bit gap_before, inexact, wrong, chance_seen

/* Zeroes the locals, so that states which differ only in what a finished process saw are merged. */
inline forget_locals() {
    atomic {
        seen_state = 0; sum = 0; seen_base = 0; seen_total = 0; at_least = 0;
        steps_before = 0; steps_taken = 0; steps_seen = 0; under_way_before = 0; begun_before = 0;
        gap_before = 0; inexact = 0; wrong = 0; chance_seen = 0
    }
}

proctype reader(byte scheme) { LOCALS; read(); forget_locals() }
proctype resetter(byte scheme; bit mortal) { LOCALS; reset(); dead: forget_locals() }

init {
    LOCALS;
    byte scheme;
    bit mortal;
    atomic {
        if
        :: scheme = PER_CPU; run restartable_writer(0);
            if :: run restartable_writer(1) :: run atomic_writer() fi
        :: /* The counter may be inexact already. */
            if :: max_gap = 1 :: skip fi;
            if
            :: scheme = ADAPTIVE; run stepper(); run adaptive_writer()
            :: scheme = PROBABILISTIC; run merger(); run probabilistic_writer()
            :: scheme = PROBABILISTIC; state = CERTAIN; added = CERTAIN; drawn = CERTAIN;
                run probabilistic_writer(); run probabilistic_writer()
            fi
        fi;
        run resetter(scheme, true);
        if :: run resetter(scheme, false) :: run reader(scheme) fi
    };
    _nr_pr == 1;
    atomic {
        read();
        reset();
        assert(taken == drawn && reset_total == drawn);
        read();
        assert(!inexact && !gate)
    };
dead:
    skip
}
