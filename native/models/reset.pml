/*
 * sc_counter_reset against writers, a reader and another reset, where a reset may die at any step:
 * counter_reading.c, uncertainty.c, whole_count.c and real_count.c in src/instruments, with the step
 * of adaptive.c and the swap of src/schemes/shared_word.c. Each access to a shared word, or to a
 * pair, is one step.
 *
 * Checked: all that was counted ends on exactly one side of each reset; a lifetime total is never
 * below what had been added, nor above it; no reading is called exact if chance had a part in it;
 * and once all is quiet, a reset makes the counter exact again.
 * spin's memory is sequentially consistent, so the orderings in the C are not checked here.
 */

/* A ladder's state is its estimate. Below CERTAIN every event climbs; from there on, the gap is 2. */
#define CERTAIN 4

#define ADAPTIVE 0
#define LADDER 1
#define PER_CPU 2

/* Steps on words that a scheme leaves alone would only multiply the states. */
#define ONLY_IF(condition, statements) if :: condition -> statements :: else fi

/* `base` is the offset, negated. A counter has it, or `state`, in one pair with `retired`. */
byte events, steps, steps_at_reset, base, state, retired, under_way, begun;
bit gate, mark;

/* PerCPU's cells, and each writer's processor. */
byte plain[2], atomic_word[2];
bit running_on[2], restart[2];

/* Not in the C: what an observer who saw everything would know. */
byte added;    /* to any word, ever */
byte taken;    /* by resets */
byte drawn;    /* what writers set out to add */
bit skipped;   /* an event was skipped since the gate was last reset */
bit by_chance; /* `state` holds a weight that was not a true number of events */
byte steps_in_base;

inline begin_marking() {
#ifdef BROKEN_MARK_ALONE
    mark = 1
#else
    atomic { under_way++; begun++ }
#endif
}

inline end_marking(marks) {
#if defined(BROKEN_MARK_ALONE)
    mark = mark || marks
#elif defined(BROKEN_MARKED_ONCE)
    mark = mark || marks;
    under_way--
#else
    /* The C marks again until nothing has come between the two. */
    mark = mark || marks;
    atomic { mark = mark || marks; under_way-- }
#endif
}

inline add_uncertain(weight) {
    begin_marking();
    mark = 1;
    atomic { state = state + weight; added = added + weight; by_chance = 1 };
    end_marking(true)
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
    begin_marking();
    atomic { raised = gate == 0; gate = 1 };
    end_marking(raised);
    if :: gate = 0 :: skip fi
}

/* One event on a ladder. */
proctype ladder_writer() {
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
#ifndef BROKEN_LATE_WEIGHT_UNMARKED
        if :: weight > 1 && seen < from -> add_uncertain(weight); break :: else fi
#endif
    od
}

proctype merger() {
    drawn++;
    add_uncertain(1)
}

/* One event on PerCPU, by a plain add: a load and a store, which others' atomic adds can part. The
 * kernel starts it again if the writer moved, or another ran on its processor. */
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

/* The same with no restartable sequences. By the time that it adds, it may be anywhere. */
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
        atomic { unsettled = under_way != 0; under_way_before = under_way; begun_before = begun };
        mark_before = mark);
    ONLY_IF(scheme == ADAPTIVE, steps_before = steps_at_reset)
}

inline uncertainty_after() {
#ifndef BROKEN_LATE_STEP_UNNOTICED
    ONLY_IF(scheme == ADAPTIVE, unsettled = unsettled || steps != steps_before);
#endif
    ONLY_IF(scheme != PER_CPU, unsettled = unsettled || mark_before || mark);
#ifndef BROKEN_NO_SECOND_LOOK
    ONLY_IF(scheme != PER_CPU, unsettled = unsettled || under_way != 0 || begun != begun_before);
#endif
    assert(unsettled || rung >= CERTAIN || !wrong);
    rung = 0; sum = 0; wrong = 0; chance_seen = 0; steps_before = 0
}

/* A reset that moves anything raises `retired`, so that word vouches for the rest of the pair. */
inline look() {
    do
    :: seen_retired = retired;
        atomic { seen_base = base; rung = state; chance_seen = by_chance; steps_seen = steps_in_base };
        ONLY_IF(scheme == ADAPTIVE,
            sum = events;
            atomic { sum = sum + steps; chance_seen = steps > steps_seen; steps_seen = steps });
        ONLY_IF(scheme == PER_CPU,
            sum = plain[0]; sum = sum + atomic_word[0]; sum = sum + plain[1] + atomic_word[1]);
#ifdef BROKEN_RETIRED_NOT_CHECKED_AGAIN
        break
#else
        if :: retired == seen_retired -> break :: else fi
#endif
    od
}

inline read() {
    uncertainty_before();
    atomic { wrong = skipped; at_least = added };
    look();
    atomic {
        wrong = wrong || chance_seen;
        assert(sum >= seen_base);
        assert(seen_retired + sum - seen_base + rung >= at_least);
        assert(seen_retired + sum - seen_base + rung <= added);
        sum = 0; seen_base = 0; seen_retired = 0; at_least = 0; steps_seen = 0
    };
    uncertainty_after()
}

inline lower_gate() { ONLY_IF(scheme == ADAPTIVE, atomic { gate = 0; wrong = skipped; skipped = 0 }) }

inline forget_mark() {
#ifdef BROKEN_MARK_TAKEN_BLINDLY
    mark = 0
#else
    atomic {
        if
        :: mark_before && mark && under_way == under_way_before && begun == begun_before ->
            mark = 0; begun++
        :: else
        fi
    }
#endif
}

inline may_die() { if :: mortal -> goto dead :: true fi }

inline reset() {
#ifdef BROKEN_GATE_BEFORE_MARK
    lower_gate();
    uncertainty_before();
#else
    uncertainty_before();
    lower_gate();
#endif
#ifdef BROKEN_MARK_BEFORE_COUNT
    forget_mark();
#endif
    may_die();
    ONLY_IF(scheme == ADAPTIVE, steps_taken = steps);
    do
    :: look();
        atomic {
            if
            :: retired == seen_retired && base == seen_base && state == rung ->
                base = sum; state = 0;
                taken = taken + sum - seen_base + rung;
#ifndef BROKEN_RETIRED_APART
                retired = retired + sum - seen_base + rung;
#endif
                wrong = wrong || chance_seen || by_chance;
                by_chance = 0; steps_in_base = steps_seen;
                sum = sum - seen_base + rung; seen_base = 0; seen_retired = 0; steps_seen = 0;
                break
            :: else
            fi
        }
    od;
    may_die();
#ifdef BROKEN_RETIRED_APART
    retired = retired + sum;
#endif
    uncertainty_after();
    ONLY_IF(steps_taken > 0,
        atomic { ONLY_IF(steps_at_reset < steps_taken, steps_at_reset = steps_taken) });
    may_die();
    ONLY_IF(mark_before, forget_mark())
}

#define LOCALS \
    byte rung, sum, seen_base, seen_retired, at_least, steps_before, steps_taken, steps_seen; \
    byte under_way_before, begun_before; \
    bit mark_before, unsettled, wrong, chance_seen

/* So that states which differ only in what a finished process saw are one. */
inline forget_locals() {
    atomic {
        rung = 0; sum = 0; seen_base = 0; seen_retired = 0; at_least = 0;
        steps_before = 0; steps_taken = 0; steps_seen = 0; under_way_before = 0; begun_before = 0;
        mark_before = 0; unsettled = 0; wrong = 0; chance_seen = 0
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
            if :: mark = 1 :: skip fi;
            if
            :: scheme = ADAPTIVE; run stepper(); run adaptive_writer()
            :: scheme = LADDER; run merger(); run ladder_writer()
            :: scheme = LADDER; state = CERTAIN; added = CERTAIN; drawn = CERTAIN;
                run ladder_writer(); run ladder_writer()
            fi
        fi;
        run resetter(scheme, true);
        if :: run resetter(scheme, false) :: run reader(scheme) fi
    };
    _nr_pr == 1;
    atomic {
        read();
        reset();
        assert(taken == drawn && retired == drawn);
        read();
        assert(!unsettled && !gate)
    };
dead:
    skip
}
