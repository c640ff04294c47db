/*
 * A model of publishing, removing and reviving a series. native/src/pool/index.h and record_state.h
 * describe the protocols.
 *
 * Three workers each find or create a series and count in it, and the first then removes its own.
 * There are two keys, whose hashes lead to the same root slot, and to different slots in the node
 * below it. Each statement, or d_step, is one atomic instruction, and a worker may be killed before
 * any of its writes.
 *
 * The model checks that:
 *
 * - no worker ever blocks, or finds a record that is only half filled;
 * - a finished count can be reached through the index, unless its series has since been removed, so
 *   a key never has two live records;
 * - a series that is revived starts from zero.
 *
 * Each BROKEN_ macro puts in one mistake, and ./run checks that the model then fails.
 */
#define WORKERS 3

/* Workers are numbered from 1, and worker w owns record w and node w. A slot holds 0, a record's
 * number, or NODE plus a node's number. The root is slot 0, and node n has slots 2n and 2n + 1. */
#define NODE 8
#define ROOT 0
#define IS_NODE(word) (word >= NODE)
#define SLOT_IN(word, key) (2 * (word - NODE) + key)

mtype = { LIVE, CLEARING, REMOVED, ABSENT };

byte slots[2 * WORKERS + 2];
mtype phase[WORKERS + 1];
bit key_of[WORKERS + 1];
byte generation[WORKERS + 1]; /* the phase and the generation are one word, the record state */
byte count[WORKERS + 1];
byte cleared_for[WORKERS + 1]; /* the generation of the last clearing that took effect */

/* Bookkeeping for the reader's checks, which is not in the C code. A live record's count must be
 * at least `owed`, the events counted since it became live, and at most `allowed`, the events
 * counted since its generation began. */
byte owed[WORKERS + 1], allowed[WORKERS + 1];

#define INDEXED(key) (IS_NODE(slots[ROOT]) -> slots[SLOT_IN(slots[ROOT], key)] : slots[ROOT])

inline may_die() {
    if
    :: skip
    :: goto over
    fi
}

inline compare_and_swap(word, from, to) {
    may_die();
    d_step { won = word == from; word = (won -> to : word) }
}

/* Follows the key's path to its last slot, `at`, and reads the record that is there, `seen`. */
inline descend() {
    at = ROOT;
    seen = slots[ROOT];
    if
    :: IS_NODE(seen) -> at = SLOT_IN(seen, key); seen = slots[at]
    :: else
    fi;
    d_step {
        assert(seen == 0 || phase[seen] != 0);
        same_key = seen != 0 && key_of[seen] == key;
        found = (same_key -> phase[seen] : ABSENT);
        seen_generation = (same_key -> generation[seen] : 0)
    }
}

/* A compare-and-swap of the record state. `step` is added to the generation. */
inline change_record_state(from, to, step) {
    may_die();
    d_step {
        won = phase[seen] == from && generation[seen] == seen_generation;
        if
        :: won ->
           phase[seen] = to;
           seen_generation = seen_generation + step;
           generation[seen] = seen_generation;
           owed[seen] = 0;
           allowed[seen] = (step -> 0 : allowed[seen])
        :: else
        fi
    }
}

/* Stands for any kind of series' `clear`. That must take effect once for each generation, and never
 * for an older one. */
inline clear() {
    may_die();
#ifdef BROKEN_CLEARS_WITHOUT_A_GENERATION
    count[seen] = 0
#else
    d_step {
        if
        :: cleared_for[seen] < seen_generation ->
           count[seen] = 0;
           cleared_for[seen] = seen_generation
        :: else
        fi
    }
#endif
}

inline revive() {
    if
    :: found == REMOVED ->
#ifdef BROKEN_REVIVES_IN_THE_SAME_GENERATION
       d_step { allowed[seen] = 0 }
       change_record_state(REMOVED, CLEARING, 0)
#else
       change_record_state(REMOVED, CLEARING, 1)
#endif
    :: else ->
#ifdef BROKEN_WAITS_FOR_ANOTHER
       phase[seen] != CLEARING;
#endif
       won = true
    fi;
    if
    :: won ->
#ifndef BROKEN_REVIVES_WITHOUT_CLEARING
       clear();
#endif
       change_record_state(CLEARING, LIVE, 0)
    :: else
    fi
}

inline push_down() {
#ifdef BROKEN_LINKS_AN_EMPTY_NODE
    compare_and_swap(slots[at], seen, NODE + self);
    slots[2 * self + key_of[seen]] = seen
#else
    d_step { slots[2 * self + key] = 0; slots[2 * self + key_of[seen]] = seen }
    compare_and_swap(slots[at], seen, NODE + self)
#endif
}

inline fill() {
    d_step { key_of[self] = key; phase[self] = LIVE }
}

inline publish() {
#ifdef BROKEN_PUBLISHES_BEFORE_FILLING
    compare_and_swap(slots[at], seen, self);
    fill()
#else
    fill();
#ifdef BROKEN_PUBLISHES_BY_A_STORE
    d_step { slots[at] = self; won = true }
#else
    compare_and_swap(slots[at], seen, self)
#endif
#endif
}

inline increment() {
    d_step { count[seen]++; allowed[seen]++; owed[seen] = owed[seen] + (phase[seen] == LIVE) }
}

/* Finds or creates a series, and counts in it. If `removes` is set, it then removes the series, and
 * counts again through its old pointer. */
proctype worker(byte self; bit key; bool removes) {
    byte at, seen, seen_generation;
    bool same_key, won;
    mtype found;

    do
    :: descend();
       if
       :: found == LIVE -> break
       :: found == CLEARING || found == REMOVED -> revive()
       :: found == ABSENT && seen != 0 && !same_key -> push_down()
       :: else ->
          publish();
          if
          :: won -> seen = self; break
          :: else
          fi
       fi
    od;
    may_die();
    increment();

    if
    :: removes ->
       seen_generation = generation[seen];
       change_record_state(LIVE, REMOVED, 1);
       if
       :: won -> clear()
       :: else
       fi;
       may_die();
       increment()
    :: else
    fi;
over:
    atomic { at = 0; seen = 0; seen_generation = 0; same_key = false; won = false; found = 0 }
}

#define NO_COUNT_LOST(record) \
    (owed[record] == 0 || \
     (INDEXED(key_of[record]) == record && phase[record] == LIVE && count[record] >= owed[record]))

#define NO_STALE_COUNT(record) (phase[record] != LIVE || count[record] <= allowed[record])

/* Checks every record once. Spin tries that at every possible moment. */
active proctype reader() {
    assert(NO_COUNT_LOST(1) && NO_COUNT_LOST(2) && NO_COUNT_LOST(3) &&
           NO_STALE_COUNT(1) && NO_STALE_COUNT(2) && NO_STALE_COUNT(3))
}

init {
    bit last_key;
    if
    :: last_key = 0
    :: last_key = 1
    fi;
    atomic {
        run worker(1, 0, true);
        run worker(2, 0, false);
        run worker(3, last_key, false)
    }
}
