/*
 * A model of LocalCounter handing a thread's cell to the next thread. It covers the thread slots
 * of src/base/thread.c and the Exact cells of src/instruments/counter/local.c, which has the
 * overview.
 *
 * Up to three threads share two slots, and one counts again from a destructor that runs after
 * ours. Meanwhile the counter is reset, and perhaps read or reset again.
 *
 * It checks that a cell has one writer at a time, that no event is lost or counted twice, that
 * no reading of a cell is negative, and that every slot is freed. Each BROKEN_ macro puts in one
 * fault, which the checks must catch. Spin's memory is sequentially consistent, so the memory
 * orderings in the C are not checked here.
 */
#define SLOTS 2
#define NONE SLOTS

byte slots_taken; /* a bit for each */
byte slots_used, spare;
byte events[SLOTS], events_at_reset[SLOTS];

/* Ghost variables: they are not in the C, and exist only for the assertions. */
byte counted, taken;
bit writing[SLOTS];

inline take_slot() {
    seen = slots_taken;
    do
    :: seen == 3 -> break
    :: else ->
        atomic {
            key = (seen & 1 -> 1 : 0);
#ifdef BROKEN_SLOT_TAKEN_WITHOUT_CAS
            slots_taken = slots_taken | 1 << key; own_slot = key; seen = 3
#else
            if
            :: slots_taken == seen -> slots_taken = seen | 1 << key; own_slot = key; seen = 3
            :: else -> seen = slots_taken; key = NONE
            fi
#endif
        }
    od;
    atomic { if :: key != NONE && slots_used <= key -> slots_used = key + 1 :: else fi; seen = 0 }
}

inline inc() {
    if :: own_slot == NONE -> take_slot() :: else fi;
    if
    :: atomic { own_slot == NONE -> spare++; counted++ }
    :: else ->
        /* No lock prefix, so another processor can come between the load and the store. */
        atomic { assert(!writing[own_slot]); writing[own_slot] = 1; seen = events[own_slot] };
        atomic { events[own_slot] = seen + 1; writing[own_slot] = 0; counted++; seen = 0 }
    fi
}

inline on_thread_exit() {
    if
    :: key != NONE ->
#ifndef BROKEN_SLOT_KEPT_AFTER_EXIT
        own_slot = NONE;
#endif
        atomic { slots_taken = slots_taken & ~(1 << key); key = NONE }
    :: else
    fi
}

/* `own_slot` stands for the thread's cached block and offset, and `key` for its pthread key. */
proctype thread(bit counts_in_destructor) {
    byte seen, own_slot = NONE, key = NONE;
    inc();
    on_thread_exit();
    if :: counts_in_destructor -> inc(); on_thread_exit() :: else fi
}

inline reset() {
    atomic { taken = taken + spare; spare = 0 };
    used = slots_used;
    for (slot : 0 .. used - 1) {
        latest = events[slot];
#if defined(BROKEN_RESET_STORES_ZERO)
        atomic { taken = taken + latest; events[slot] = 0; latest = 0 }
#else
        atomic {
            if
            :: events_at_reset[slot] < latest ->
                taken = taken + latest - events_at_reset[slot];
                events_at_reset[slot] = latest
            :: else
#ifdef BROKEN_BASELINE_CAN_FALL
                -> events_at_reset[slot] = latest
#endif
            fi;
            latest = 0
        }
#endif
    }
}

proctype resetter() { byte slot, used, latest; reset() }

proctype reader() {
    byte before, latest;
#ifdef BROKEN_READ_ORDER
    latest = events[0]; before = events_at_reset[0];
#else
    before = events_at_reset[0]; latest = events[0];
#endif
    assert(before <= latest)
}

init {
    byte slot, used, latest;
    atomic {
        run thread(true); run thread(false); run resetter();
        if :: run thread(false) :: run resetter() :: run reader() fi
    };
    _nr_pr == 1;
    atomic { reset(); assert(taken == counted && slots_taken == 0) }
}
