/*
 * Asking for a name with one of two definitions, and removing it, while any process may die.
 *
 * This follows native/src/pool/define.c. Each statement, or d_step, is one atomic instruction. No
 * statement can block, so a process that dies is one that has not yet taken its next step.
 *
 * Whatever happens: a definition that was granted is shown until a removal, one from
 * before a removal is not shown after it, and without `redefine` one definition at most is shown.
 */
#define NONE 2

mtype = { LIVE, CLEARING, REMOVED };

byte current = NONE, changes; /* one word */
mtype stage[2] = REMOVED;
byte generation[2]; /* in one word with the stage */

/* Not in the C. */
byte removals;
bool granted[2], claimed[2]; /* since the last removal */
bool redefine;

#define SHOWN(definition) (current != NONE && stage[definition] == LIVE)

inline read_record_state(definition) {
    atomic { seen_stage = stage[definition]; seen_generation = generation[definition] }
}

inline change_record_state(definition, to, step) {
    d_step {
        won = stage[definition] == seen_stage && generation[definition] == seen_generation;
        if
        :: won ->
           seen_stage = to;
           seen_generation = seen_generation + step;
           stage[definition] = to;
           generation[definition] = seen_generation
        :: else
        fi
    }
}

inline interrupt(definition) {
    do
    :: read_record_state(definition);
       if
#ifdef BROKEN_SPARES_WHAT_IS_NOT_LIVE
       :: seen_stage != LIVE -> break
#endif
#ifdef BROKEN_REMOVES_LATE
       :: false
#else
       :: changes != seen_changes -> break
#endif
       :: else ->
          atomic {
              change_record_state(definition, REMOVED, 1);
              seen_stage = 0;
              seen_generation = 0;
              if
              :: won -> break
              :: else
              fi
          }
       fi
    od;
    atomic { seen_stage = 0; seen_generation = 0; won = false }
}

inline remove_definitions() {
    interrupt(0);
    interrupt(1)
}

inline forget() {
    atomic { seen_changes = 0; seen_stage = 0; seen_generation = 0; won = false }
}

proctype remover() {
    byte seen_changes, seen_generation;
    mtype seen_stage;
    bool won;

    d_step {
        current = NONE;
        changes++;
        seen_changes = changes;
        removals++;
        granted[0] = false; granted[1] = false; claimed[0] = false; claimed[1] = false
    }
    remove_definitions();
    forget()
}

proctype asker(bit wanted) {
    byte seen_current, seen_changes, seen_generation, removals_at_start;
    mtype seen_stage;
    bool won;

    removals_at_start = removals;
look:
    atomic { seen_current = current; seen_changes = changes }
    if
    :: seen_current != NONE && stage[wanted] == LIVE && (seen_current == wanted || !redefine) ->
       goto grant
#ifdef BROKEN_IGNORES_A_CLAIM
    :: !redefine && seen_current == 1 - wanted && stage[1 - wanted] == LIVE -> goto over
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
        :: won -> current = wanted; changes++; claimed[wanted] = true
        :: else
        fi
    }
#ifdef BROKEN_READS_THE_STATE_LATE
    read_record_state(wanted);
#endif
    if
    :: won && seen_stage == REMOVED -> change_record_state(wanted, CLEARING, 1)
    :: else
    fi;
    if
    :: won && seen_stage == CLEARING -> change_record_state(wanted, LIVE, 0)
    :: else
    fi;
    if
    :: !won -> goto look
    :: else
    fi;
grant:
    atomic { granted[wanted] = granted[wanted] || removals == removals_at_start }
over:
    atomic { seen_current = 0; removals_at_start = 0; forget() }
}

#define SOUND(definition) \
    ((!granted[definition] || SHOWN(definition)) && (!SHOWN(definition) || claimed[definition]))

active proctype reader() {
end:
    atomic { !(SOUND(0) && SOUND(1) && (redefine || !SHOWN(0) || !SHOWN(1))) -> assert(false) }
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
