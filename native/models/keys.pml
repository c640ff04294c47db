/*
 * A model of one bucket of a key counter. src/instruments/keys/key_table.h has the overview.
 *
 * The bucket has two slots and one miss cell, and there are three keys. Every draw can go either
 * way, and any slot can be the smallest. One of three scenes is played: two writers race for a full
 * bucket, a reader races a writer, or a writer stalls while another counts and resets.
 *
 * A monitor checks every key's bounds in every state. A killed process is one that takes no more
 * steps, so that covers kills too. Each BROKEN_ macro puts in one fault, which the checks must
 * catch. A word's salt is modelled as the number of its generation. The total is left out, since a
 * stripe is salted and swapped as a cell is.
 */
#define SLOTS 2
#define NO_KEY 0
#define NO_SLOT SLOTS
#define PENDING 255

byte generation;
byte slot_salt[SLOTS], slot_key[SLOTS], slot_base[SLOTS], slot_hits[SLOTS], slot_slack[SLOTS];
byte cell_salt, cell;

/* A ghost variable: it is not in the C, and exists only for the assertions. */
byte counted[4];

#ifdef BROKEN_PARITY_WITHOUT_SALT
#define SALT(number) (number & 1)
#else
#define SALT(number) number
#endif
#define STALE(salt, number) ((salt ^ number) & 1)
#define HOLDS(at, wanted, number) (slot_salt[at] == SALT(number) && slot_key[at] == wanted)
#define SETTLED(at, wanted) (HOLDS(at, wanted, generation) && slot_slack[at] != PENDING)
#define EMPTY(at, number)                                                                          \
    (STALE(slot_salt[at], number) || (slot_key[at] == NO_KEY && slot_base[at] == 0))
#define CELL(number) (STALE(cell_salt, number) -> 0 : cell)
#define MIN(a, b) ((a < b) * a + (a >= b) * b) /* an inline's argument cannot be a conditional */

#ifdef BROKEN_GENERATION_NOT_CONFIRMED
#define CONFIRMED true
#else
#define CONFIRMED (generation == own)
#endif

/* What a process has loaded. It forgets it between attempts, which keeps the search small. */
#define LOCALS                                                                                     \
    byte own, key, at, next, salt, tenant, base, hits, slack, seen_salt, seen;                     \
    bool is_full, swapped, done, admitted

inline forget() {
    at = 0; next = 0; salt = 0; tenant = 0; base = 0; hits = 0; slack = 0; seen_salt = 0; seen = 0;
    is_full = false; swapped = false
}

inline load_tenancy() { salt = slot_salt[at]; tenant = slot_key[at]; base = slot_base[at] }
inline load_tally() { atomic { hits = slot_hits[at]; slack = slot_slack[at] } }
inline load_cell() { atomic { seen_salt = cell_salt; seen = cell } }
#define SEEN (!STALE(seen_salt, own) * seen)

/* `events` is 1 for the swap that counts the writer's event, and otherwise 0. */
inline record_swap(events) {
    swapped = true;
    done = events;
    counted[key] = counted[key] + (generation == own) * events
}

inline swap_slot(new_key, new_base, new_hits, new_slack, events) {
    swapped = CONFIRMED;
    d_step {
        if
        :: swapped && slot_salt[at] == salt && slot_key[at] == tenant && slot_base[at] == base &&
           slot_hits[at] == hits && slot_slack[at] == slack ->
            slot_salt[at] = SALT(own); slot_key[at] = new_key; slot_base[at] = new_base;
            slot_hits[at] = new_hits; slot_slack[at] = new_slack; record_swap(events)
        :: else -> swapped = false
        fi
    }
}

inline swap_cell(count, events) {
    swapped = CONFIRMED;
    d_step {
        if
        :: swapped && cell_salt == seen_salt && cell == seen ->
            cell_salt = SALT(own); cell = count; record_swap(events)
        :: else -> swapped = false
        fi
    }
}

inline find() {
    do
    :: d_step { at < SLOTS && !HOLDS(at, key, own) -> at++ }
    :: atomic { at < SLOTS && HOLDS(at, key, own) -> load_tenancy(); break }
    :: at == NO_SLOT -> break
    od
}

inline take_empty_slot() {
    at = 0;
    do
    :: d_step { at < SLOTS && !HOLDS(at, key, own) && !EMPTY(at, own) -> at++ }
    :: at == NO_SLOT || HOLDS(at, key, own) -> break
    :: d_step { at < SLOTS && EMPTY(at, own) -> load_tenancy() };
        load_tally(); swap_slot(key, 0, 0, PENDING, 0); break
    od
}

#define NEXT_BASE (base + hits + (hits == 0))

inline raise_cell() {
    load_cell();
    if
    :: hits + MIN(slack, SEEN) > SEEN -> swap_cell(hits + MIN(slack, SEEN), 0)
    :: else -> swapped = true
    fi
}

inline take_over() {
    atomic { if :: at = 0 :: at = 1 fi; load_tenancy() };
    load_tally();
    if
    :: salt == SALT(own) && tenant == key
    :: else ->
#ifdef BROKEN_CELL_RAISED_AFTER_EVICTION
        swap_slot(key, NEXT_BASE, 0, PENDING, 0);
        admitted = swapped;
        if :: swapped -> raise_cell() :: else fi
#else
        raise_cell();
        if :: swapped -> swap_slot(key, NEXT_BASE, 0, PENDING, 0); admitted = swapped :: else fi
#endif
    fi
}

inline settle() {
    if
    :: base == 0 -> swap_slot(key, base, 1, 0, 1)
#ifndef BROKEN_NO_CHECK_FOR_ANOTHER_SLOT
    :: base > 0 && HOLDS(1 - at, key, own) -> swap_slot(NO_KEY, NEXT_BASE, 0, 0, 0)
#endif
    :: else ->
        load_cell();
#ifdef BROKEN_SETTLING_LEAVES_THE_CELL
        swapped = true;
#else
        swap_cell(SEEN + 1, 0);
#endif
        if :: swapped -> swap_slot(key, base, 1, SEEN, 1) :: else fi
    fi
}

inline attempt() {
#ifndef BROKEN_CELL_LOADED_AFTER_SEARCH
    load_cell();
#endif
    is_full = !EMPTY(SLOTS - 1, own);
    find();
#ifdef BROKEN_CELL_LOADED_AFTER_SEARCH
    load_cell();
#endif
    if
    :: d_step { at != NO_SLOT -> seen_salt = 0; seen = 0; is_full = false };
        load_tally();
        if
        :: slack == PENDING -> settle()
        :: else -> swap_slot(key, base, hits + 1, slack, 1)
        fi
    :: at == NO_SLOT && !is_full -> take_empty_slot()
    :: d_step { at == NO_SLOT && is_full && !admitted -> seen_salt = 0; seen = 0 }; take_over()
    :: at == NO_SLOT && is_full -> swap_cell(SEEN + 1, 1)
    fi
}

inline inc(which) {
    atomic { key = which; own = generation };
    do
    :: attempt();
        atomic { forget(); if :: done || generation != own -> break :: else fi }
    od;
    atomic { key = 0; own = 0; done = false; admitted = false }
}

inline reset() {
    own = generation;
#ifndef BROKEN_STALE_WORDS_NOT_RENEWED
    do
    :: d_step { at < SLOTS && STALE(slot_salt[at], own) -> load_tenancy() };
        load_tally(); swap_slot(NO_KEY, 0, 0, 0, 0)
    :: d_step { at < SLOTS && !STALE(slot_salt[at], own) -> at++ }
    :: at == NO_SLOT -> break
    od;
    do
    :: STALE(cell_salt, own) -> load_cell(); swap_cell(0, 0)
    :: else -> break
    od;
#endif
    atomic { generation++; counted[1] = 0; counted[2] = 0; counted[3] = 0; forget(); own = 0 }
}

proctype writer(byte first, second, third) {
    LOCALS;
    inc(first);
    if :: second != NO_KEY -> inc(second) :: else fi;
    if :: third != NO_KEY -> inc(third) :: else fi
}

proctype resetter() {
    LOCALS;
    inc(1); reset(); inc(2); reset(); inc(1); reset(); inc(1)
}

proctype reader(byte wanted) {
    LOCALS;
    byte finished_before = counted[wanted];
#ifdef BROKEN_READER_LOADS_CELL_FIRST
    load_cell();
#endif
    do
    :: at < SLOTS && !done ->
        d_step { load_tenancy() };
        load_tally();
#ifdef BROKEN_READER_LOADS_TENANCY_ONCE
        done = tenant == wanted && slack != PENDING;
#else
        done = tenant == wanted && slack != PENDING && slot_key[at] == tenant &&
               slot_base[at] == base;
#endif
        at++
    :: else -> break
    od;
#ifndef BROKEN_READER_LOADS_CELL_FIRST
    load_cell();
#endif
    assert(done -> hits <= counted[wanted] && finished_before <= hits + MIN(slack, seen)
                 : finished_before <= seen)
}

#define WITHIN_SLOT(at, k)                                                                         \
    (slot_hits[at] <= counted[k] &&                                                                \
     counted[k] <= slot_hits[at] + MIN(slot_slack[at], CELL(generation)))
#define LOOKS_CURRENT(at) (STALE(slot_salt[at], generation) || slot_salt[at] == SALT(generation))
#define BOUNDS_HOLD(k)                                                                             \
    (SETTLED(0, k) -> !SETTLED(1, k) && WITHIN_SLOT(0, k)                                          \
                    : (SETTLED(1, k) -> WITHIN_SLOT(1, k) : counted[k] <= CELL(generation)))

active proctype monitor() {
end:
    atomic {
        !(BOUNDS_HOLD(1) && BOUNDS_HOLD(2) && BOUNDS_HOLD(3) && LOOKS_CURRENT(0) &&
          LOOKS_CURRENT(1)) -> assert(false)
    }
}

inline fill() {
    slot_key[0] = 1; slot_hits[0] = 1; counted[1] = 1;
    slot_key[1] = 2; slot_hits[1] = 1; counted[2] = 1
}

init {
    atomic {
        if
        :: fill(); run writer(3, 3, NO_KEY); run writer(3, NO_KEY, NO_KEY)
        :: fill(); run writer(3, 1, NO_KEY); run writer(1, NO_KEY, NO_KEY)
        :: run writer(1, 2, NO_KEY); run writer(3, 1, NO_KEY)
        :: fill(); run writer(3, 3, 1); run reader(1)
        :: run writer(3, NO_KEY, NO_KEY); run resetter()
        fi
    }
}
