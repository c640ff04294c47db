/*
 * Publishing, removing and reviving a series while any process may die.
 *
 * This follows find_or_publish and push_down in native/src/pool/index.c, and record_state.c. There are
 * two keys, whose hashes share a root slot and part in the node below it. Each statement, or
 * d_step, is one atomic instruction, and a process may die before any of its writes.
 *
 * Whatever happens: no one blocks, no one meets a half-made record, a key has one live record,
 * a finished count stays in the index unless a removal of its key took it, and a series that is
 * made again starts from nothing.
 */
#define WORKERS 3
#define NODE 8 /* the flag in a slot. Worker w makes record w and node w, from 1 */
#define ROOT 0 /* slot 0; node n has the slots 2n and 2n + 1 */
#define IS_NODE(word) (word >= NODE)
#define SLOT_IN(word, key) (2 * (word - NODE) + key)

mtype = { LIVE, CLEARING, REMOVED, ABSENT };

byte slots[2 * WORKERS + 2];
mtype status[WORKERS + 1];
bit key_of[WORKERS + 1];
byte generation[WORKERS + 1]; /* in one word with the status */
byte count[WORKERS + 1], cleared_for[WORKERS + 1];

/* Not in the C: the counts made in a record while it was live, since its last removal. */
byte owed[WORKERS + 1];
/* Nor this: the counts made in it since its generation began. */
byte allowed[WORKERS + 1];

#define INDEXED(key) (IS_NODE(slots[ROOT]) -> slots[SLOT_IN(slots[ROOT], key)] : slots[ROOT])

inline may_die() {
    if
    :: skip
    :: goto over
    fi
}

inline swap(word, from, to) {
    may_die();
    d_step { won = word == from; word = (won -> to : word) }
}

inline descend() {
    at = ROOT;
    seen = slots[ROOT];
    if
    :: IS_NODE(seen) -> at = SLOT_IN(seen, key); seen = slots[at]
    :: else
    fi;
    d_step {
        assert(seen == 0 || status[seen] != 0);
        ours = seen != 0 && key_of[seen] == key;
        found = (ours -> status[seen] : ABSENT);
        age = (ours -> generation[seen] : 0)
    }
}

inline change_record_state(from, to, step) {
    may_die();
    d_step {
        won = status[seen] == from && generation[seen] == age;
        if
        :: won ->
           status[seen] = to;
           age = age + step;
           generation[seen] = age;
           owed[seen] = 0;
           allowed[seen] = (step -> 0 : allowed[seen])
        :: else
        fi
    }
}

/* What a kind of series must do: take effect once for each generation, and never for an old one. */
inline clear() {
    may_die();
#ifdef BROKEN_CLEARS_WITHOUT_A_GENERATION
    count[seen] = 0
#else
    d_step {
        if
        :: cleared_for[seen] < age -> count[seen] = 0; cleared_for[seen] = age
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
       status[seen] != CLEARING;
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
    swap(slots[at], seen, NODE + self);
    slots[2 * self + key_of[seen]] = seen
#else
    d_step { slots[2 * self + key] = 0; slots[2 * self + key_of[seen]] = seen }
    swap(slots[at], seen, NODE + self)
#endif
}

inline fill() {
    d_step { key_of[self] = key; status[self] = LIVE }
}

inline publish() {
#ifdef BROKEN_PUBLISHES_BEFORE_FILLING
    swap(slots[at], seen, self);
    fill()
#else
    fill();
#ifdef BROKEN_PUBLISHES_BY_A_STORE
    d_step { slots[at] = self; won = true }
#else
    swap(slots[at], seen, self)
#endif
#endif
}

inline increment() {
    d_step { count[seen]++; allowed[seen]++; owed[seen] = owed[seen] + (status[seen] == LIVE) }
}

/* Finds or creates a series and counts. One that `removes` then removes it and counts again. */
proctype worker(byte self; bit key; bool removes) {
    byte at, seen, age;
    bool ours, won;
    mtype found;

    do
    :: descend();
       if
       :: found == LIVE -> break
       :: found == CLEARING || found == REMOVED -> revive()
       :: found == ABSENT && seen != 0 && !ours -> push_down()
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
       age = generation[seen];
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
    atomic { at = 0; seen = 0; age = 0; ours = false; won = false; found = 0 }
}

#define KEPT(record) \
    (owed[record] == 0 || \
     (INDEXED(key_of[record]) == record && status[record] == LIVE && count[record] >= owed[record]))

#define FRESH(record) (status[record] != LIVE || count[record] <= allowed[record])

/* Looks once, at any moment. */
active proctype reader() {
    assert(KEPT(1) && KEPT(2) && KEPT(3) && FRESH(1) && FRESH(2) && FRESH(3))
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
