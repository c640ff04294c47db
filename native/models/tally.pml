/*
 * A model of a family's count of live series. native/src/pool/tally.h describes the protocol.
 *
 * Two workers each make a series live, one removes a series, and two take a census, reading one
 * series at a time. Any of them may be killed between changing a series and changing the count. The
 * count may start wrong, as a worker of release 1.1 would leave it.
 *
 * The model checks that:
 *
 * - a count that starts right is never too high, except by a removal that is unfinished, and is
 *   never too low by more than one for each worker;
 * - a count that starts wrong is right after a census that races with nothing;
 * - a census that races with changes still brings it to within their number.
 *
 * Each BROKEN_ macro puts in one mistake, and ./run checks that the model then fails.
 */
#define SERIES 3
#define TRUTH (is_live[0] + is_live[1] + is_live[2])

bool is_live[SERIES];

/* These three are one word. */
short live;
byte additions, corrections;

/* Bookkeeping for the checks, which is not in the C code. */
short first_error;
bit removing;
byte changes, censuses;

proctype adder(byte series) {
    byte corrections_before = corrections;
    if
    :: d_step { !is_live[series] -> is_live[series] = true; changes++ }
       if
       :: skip /* killed */
       :: d_step {
#ifdef BROKEN_ADDS_AFTER_A_CORRECTION
              corrections_before = corrections;
#endif
              if
              :: corrections == corrections_before -> live++; additions++
              :: else
              fi
          }
       fi
    :: is_live[series]
    fi
}

proctype remover(byte series) {
    if
    :: d_step { is_live[series] -> is_live[series] = false; removing = 1; changes++ }
       if
       :: skip /* killed */
       :: d_step { live--; removing = 0 }
       fi
    :: !is_live[series]
    fi
}

proctype census() {
    short live_before, least, most;
    byte additions_before, corrections_before, found;
    d_step { live_before = live; additions_before = additions; corrections_before = corrections }
    found = found + is_live[0];
    found = found + is_live[1];
    found = found + is_live[2];
    d_step {
        most = found + (additions - additions_before);
        least = found - (live_before + (additions - additions_before) - live);
#ifdef BROKEN_STORES_WHAT_IT_FOUND
        least = found;
        most = found;
#endif
#ifdef BROKEN_NEEDS_A_QUIET_MOMENT
        if
        :: least != most -> least = live; most = live
        :: else
        fi;
#endif
        if
        :: corrections == corrections_before && live < least -> live = least; corrections++
        :: corrections == corrections_before && live > most -> live = most; corrections++
        :: else
        fi;
        censuses++
    }
}

/* Spin tries this at every possible moment. */
proctype reader() {
    assert((first_error != 0 || (live <= TRUTH + removing && live >= TRUTH - 3)) &&
           (censuses == 0 || (live <= TRUTH + changes && live >= TRUTH - changes)))
}

init {
    byte other;
    if
    :: first_error = 0
    :: first_error = 9
    :: first_error = -9
    fi;
    if
    :: other = 0 /* it may revive the series that is removed */
    :: other = 1 /* it races for the same series */
    :: other = 2
    fi;
    atomic {
        is_live[0] = true;
        live = 1 + first_error;
        run adder(1);
        run adder(other);
        run remover(0);
        run census();
        run census();
        run reader()
    }
    _nr_pr == 1;
    run census();
    _nr_pr == 1;
    assert(live == TRUTH)
}
