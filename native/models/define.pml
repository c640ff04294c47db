/*
 * A model of defining and removing a name. native/src/pool/define.h describes the protocol.
 *
 * Two processes each ask for one of two definitions, while a third removes the name. Each
 * statement, or d_step, is one atomic instruction. No statement can block, so a killed process
 * looks like one that has not yet taken its next step, and the model needs no explicit kills.
 *
 * The reader checks in every reachable state that:
 *
 * - a definition that a process was granted stays visible until the name is removed;
 * - a definition from before a removal is not visible after it, unless it is asked for again;
 * - without `redefine`, at most one definition is visible.
 *
 * Each BROKEN_ macro puts in one mistake, and ./run checks that the model then fails.
 */
#define NONE 2

mtype = { LIVE, CLEARING, REMOVED };

/* The two halves of the name's `current` word. */
byte current = NONE, changes;

/* The two parts of each definition's record state. */
mtype phase[2] = REMOVED;
byte generation[2];

/* Bookkeeping for the reader's checks, which the C code does not have. */
byte removals;
bool granted[2], made_current[2]; /* since the last removal */

bool redefine; /* whether the askers may redefine the name */

#define VISIBLE(definition) (current != NONE && phase[definition] == LIVE)

inline read_record_state(definition) {
    atomic { seen_phase = phase[definition]; seen_generation = generation[definition] }
}

/* A compare-and-swap from the record state that was last read. `step` is added to the
 * generation. */
inline change_record_state(definition, to, step) {
    d_step {
        won = phase[definition] == seen_phase && generation[definition] == seen_generation;
        if
        :: won ->
           seen_phase = to;
           seen_generation = seen_generation + step;
           phase[definition] = to;
           generation[definition] = seen_generation
        :: else
        fi
    }
}

/* sc_record_state_force_remove. It gives up once `current` has changed. */
inline force_remove(definition) {
    do
    :: read_record_state(definition);
       if
#ifdef BROKEN_SPARES_WHAT_IS_NOT_LIVE
       :: seen_phase != LIVE -> break
#endif
#ifdef BROKEN_REMOVES_LATE
       :: false
#else
       :: changes != seen_changes -> break
#endif
       :: else ->
          atomic {
              change_record_state(definition, REMOVED, 1);
              seen_phase = 0;
              seen_generation = 0;
              if
              :: won -> break
              :: else
              fi
          }
       fi
    od;
    atomic { seen_phase = 0; seen_generation = 0; won = false }
}

inline remove_definitions() {
    force_remove(0);
    force_remove(1)
}

/* Zeroing variables that are no longer needed leaves Spin fewer states to search. */
inline zero_locals() {
    atomic { seen_changes = 0; seen_phase = 0; seen_generation = 0; won = false }
}

proctype remover() {
    byte seen_changes, seen_generation;
    mtype seen_phase;
    bool won;

    d_step {
        current = NONE;
        changes++;
        seen_changes = changes;
        removals++;
        granted[0] = false; granted[1] = false; made_current[0] = false; made_current[1] = false
    }
    remove_definitions();
    zero_locals()
}

/* Asks for a definition. It reaches `grant` if it gets it, and jumps to `over` if it is refused. */
proctype asker(bit wanted) {
    byte seen_current, seen_changes, seen_generation, removals_at_start;
    mtype seen_phase;
    bool won;

    removals_at_start = removals;
look:
    atomic { seen_current = current; seen_changes = changes }
    if
    :: seen_current != NONE && phase[wanted] == LIVE && (seen_current == wanted || !redefine) ->
       goto grant
#ifdef BROKEN_IGNORES_CURRENT_UNLESS_LIVE
    :: !redefine && seen_current == 1 - wanted && phase[1 - wanted] == LIVE -> goto over
#else
    :: !redefine && seen_current == 1 - wanted -> goto over
#endif
#ifndef BROKEN_TRUSTS_THE_REMOVER
    :: seen_current == NONE -> remove_definitions()
#endif
    :: else
    fi;

#ifndef BROKEN_READS_THE_STATE_LATE
    read_record_state(wanted);
#endif
    d_step {
        won = changes == seen_changes;
        if
        :: won -> current = wanted; changes++; made_current[wanted] = true
        :: else
        fi
    }
#ifdef BROKEN_READS_THE_STATE_LATE
    read_record_state(wanted);
#endif
    if
    :: won && seen_phase == REMOVED -> change_record_state(wanted, CLEARING, 1)
    :: else
    fi;
    if
    :: won && seen_phase == CLEARING -> change_record_state(wanted, LIVE, 0)
    :: else
    fi;
    if
    :: !won -> goto look
    :: else
    fi;
grant:
    atomic { granted[wanted] = granted[wanted] || removals == removals_at_start }
over:
    atomic { seen_current = 0; removals_at_start = 0; zero_locals() }
}

#define VALID(definition) \
    ((!granted[definition] || VISIBLE(definition)) && \
     (!VISIBLE(definition) || made_current[definition]))

active proctype reader() {
end:
    atomic { !(VALID(0) && VALID(1) && (redefine || !VISIBLE(0) || !VISIBLE(1))) -> assert(false) }
}

init {
    bit second;
    if
    :: second = 0
    :: second = 1
    :: second = 1; redefine = true
    fi;
    atomic {
        run asker(0);
        run asker(second);
        run remover()
    }
}
