"""The contention benchmark, behind the commands `demo` and `bench`.

A *contender* is a counter or histogram under test: ours, a baseline written here, a peer from
another library, or one that the user added. A *scenario* is the load: the kind and number of
workers, and what they do between events. A *case* is one contender in one scenario, and a *trial*
is one timed run of a case.

`_sweep` runs the trials of many cases, and `_trial` runs one. The workers of a trial start together
and stop at one deadline (native/contention/race.h). Each counts its own events, so the true total
is known and the contender's error can be measured.
"""
