#include "instruments/counter/simulate.h"

#include <math.h>

#include "instruments/counter/counter.h"
#include "instruments/counter/counter_reading.h"
#include "schemes/scheme.h"
#include "schemes/states.h"

/* Simulated counters */

size_t sc_impl_simulate_events(const sc_scheme *scheme, uint64_t *states, double *left,
                               size_t counters, uint64_t budget)
{
    for (size_t index = 0; index < counters; index++) {
        uint64_t events = left[index] < (double)budget ? (uint64_t)left[index] : budget;
        sc_counter counter;
        sc_counter_init(&counter, scheme);
        counter.state = states[index];
        for (uint64_t event = 0; event < events; event++)
            sc_counter_inc(&counter);
        states[index] = sc_impl_counter_state(&counter);
        left[index] -= (double)events;
        budget -= events;
        if (left[index] > 0)
            return index;
    }
    return counters;
}

/* Draws how many events it takes to advance, which is geometric with mean `gap`. */
static double draw_wait(double gap)
{
    double uniform = (double)((sc_impl_random() >> 11) + 1) * 0x1p-53;
    return gap <= 1 ? 1 : floor(log(uniform) / log1p(-1 / gap)) + 1;
}

/* Adds, in one operation, all the events that are certain to be counted. */
static void count_exactly(const sc_scheme *scheme, uint64_t *state, double *left)
{
    double limit = counts_in_integers(scheme) ? INFINITY : sc_impl_scheme_exact_up_to(scheme);
    double events = fmin(*left, limit - sc_impl_state_estimate(scheme, *state));
    if (events >= 1) {
        *state = sc_state_add(scheme, *state, events);
        *left -= events;
    }
}

size_t sc_impl_simulate_waits(const sc_scheme *scheme, uint64_t *states, double *left,
                              size_t counters, uint64_t budget)
{
    for (size_t index = 0; index < counters; index++) {
        uint64_t *state = &states[index];
        count_exactly(scheme, state, &left[index]);
        while (left[index] > 0 && *state < scheme->top) {
            if (budget-- == 0)
                return index;
            /* The geometric distribution is memoryless, so a wait that outlasts the events can
             * be dropped. */
            double gap = sc_impl_state_gap(scheme, *state);
            left[index] -= draw_wait(gap);
            if (left[index] >= 0)
                *state = scheme->kind == SC_DLM_PROBABILITY ? sc_state_add(scheme, *state, gap)
                                                            : sc_impl_state_next(scheme, *state);
        }
    }
    return counters;
}

/* The chain */

uint64_t sc_impl_chain_state_below(const sc_scheme *scheme, double count)
{
    return sc_state_round(scheme, 0, count).lower;
}

/* Returns DLMProbability's state after `advances` advances from `first`. A running counter
 * rounds the last bit of each probability at random. This is the ideal value, computed directly
 * so that rounding errors do not build up. */
static uint64_t probability_state(const sc_scheme *scheme, uint64_t first, size_t advances)
{
    double fall = exp(-(double)advances * log1p(1 / scheme->real));
    uint64_t state = sc_impl_state_of_probability(sc_impl_probability_of_state(first) * fall);
    return state < scheme->top ? state : scheme->top;
}

size_t sc_impl_chain_states(const sc_scheme *scheme, uint64_t first, uint64_t *states, size_t most)
{
    size_t count = 0;
    for (uint64_t state = first; count < most;) {
        states[count++] = state;
        if (state >= scheme->top)
            break;
        state = scheme->kind == SC_DLM_PROBABILITY ? probability_state(scheme, first, count)
                                                   : sc_impl_state_next(scheme, state);
    }
    return count;
}

static void step(const double *restrict chance, const double *restrict before,
                 double *restrict after, size_t low, size_t end)
{
    after[low] = before[low] * (1 - chance[low]);
    for (size_t state = low + 1; state < end; state++)
        after[state] = before[state] * (1 - chance[state]) + before[state - 1] * chance[state - 1];
}

void sc_impl_chain_mix(const double *chance, double *mass, double *spare, size_t state_count,
                       size_t occupied, size_t skipped, const double *weights, size_t weight_count,
                       double negligible, double *mixed)
{
    size_t low = 0, end = occupied;
    for (size_t steps = 0; steps < skipped + weight_count; steps++) {
        if (steps >= skipped) {
            double weight = weights[steps - skipped];
            for (size_t state = low; state < end; state++)
                mixed[state] += weight * mass[state];
        }
        if (end < state_count)
            mass[end++] = 0;
        double *after = spare;
        step(chance, mass, after, low, end);
        spare = mass;
        mass = after;
        while (low + 1 < end && mass[low] < negligible)
            low++;
        while (low + 1 < end && mass[end - 1] < negligible)
            end--;
    }
}
