#include "instruments/histogram/buckets.h"

#include <math.h>
#include <stdlib.h>

#include "instruments/histogram/exponential_buckets.h"
#include "instruments/kind.h"

enum { WIDEST_SHIFT = 30, NARROWEST_SHIFT = 1 };

/* The limit on slots. It is enough to give each bound its own, unless some bounds are far closer
 * together than others, or the table would be too large for a pool to store. */
static uint64_t most_slots(uint32_t size)
{
    uint64_t wanted = 1024 + 8 * (uint64_t)size;
    uint64_t space = MAX_PARAMETER_BYTES - sizeof(struct bucket_table) - size * sizeof(double);
    return wanted < space / sizeof(uint16_t) ? wanted : space / sizeof(uint16_t);
}

static size_t bytes_of_table(uint32_t size, uint64_t slots)
{
    return sizeof(struct bucket_table) + size * sizeof(double) + (slots + 3) / 4 * 8;
}

/* Sets up the table for this shift, with slots that cover the positive, finite bounds. Returns
 * false, and changes nothing, if that needs too many slots. */
static bool try_shift(struct bucket_table *table, uint32_t shift)
{
    const double *bounds = table->bounds;
    uint32_t low = 0, finite = table->size;
    while (finite > 0 && bounds[finite - 1] == INFINITY)
        finite--;
    while (low < finite && bounds[low] <= 0)
        low++;
    int32_t first_key = low < finite ? (int32_t)(bits_of(bounds[low]) >> 32 >> shift) - 1 : 0;
    int32_t last_key = low < finite ? (int32_t)(bits_of(bounds[finite - 1]) >> 32 >> shift) : 0;
    if ((uint32_t)(last_key - first_key) >= most_slots(table->size))
        return false;
    table->shift = shift;
    table->first_key = first_key;
    table->last_slot = last_key - first_key;
    table->width = 1;
    for (uint32_t at = 0, run = 0; at < finite; at++) {
        run = at > 0 && slot_of(table, bounds[at]) == slot_of(table, bounds[at - 1]) ? run + 1 : 1;
        table->width = run < table->width ? table->width : run + 1;
    }
    return true;
}

static bool is_narrow(const struct bucket_table *table)
{
    return table->width == 2 && table->bounds[0] >= 0;
}

/* Chooses the shift that gives the smallest width, and among those the fewest slots. */
static void choose_slots(struct bucket_table *table)
{
    uint32_t best = WIDEST_SHIFT, least = UINT32_MAX;
    for (uint32_t shift = best; shift >= NARROWEST_SHIFT && least > 2 && try_shift(table, shift);
         shift--)
        if (table->width < least)
            best = shift, least = table->width;
    try_shift(table, best);
    table->narrow = is_narrow(table);
}

static void fill_slots(struct bucket_table *table)
{
    uint16_t *slots = (uint16_t *)(void *)(table->bounds + table->size);
    uint32_t bucket = 0;
    for (uint32_t slot = 0; slot <= (uint32_t)table->last_slot; slot++) {
        while (bucket < table->size - table->width && slot_of(table, table->bounds[bucket]) < slot)
            bucket++;
        slots[slot] = (uint16_t)bucket;
    }
}

/* Allocates a table with space for the most slots that it could need. Only its last bound is
 * set. */
static struct bucket_table *new_table(uint32_t size, int32_t scale, int32_t first)
{
    struct bucket_table *table = calloc(1, bytes_of_table(size, most_slots(size)));
    if (table != NULL) {
        table->size = size;
        table->scale = scale;
        table->first = first;
        table->bounds[size - 1] = INFINITY;
    }
    return table;
}

static sc_status finish_table(struct bucket_table *table, void **parameters, size_t *size)
{
    choose_slots(table);
    fill_slots(table);
    *parameters = table;
    *size = bytes_of_table(table->size, (uint64_t)table->last_slot + 1);
    return SC_OK;
}

static bool are_in_order(const double *bounds, size_t count, bool may_repeat)
{
    for (size_t at = 1; at < count; at++)
        if (!(bounds[at - 1] < bounds[at] || (may_repeat && bounds[at - 1] == bounds[at])))
            return false;
    return count == 0 || !isnan(bounds[0]);
}

static sc_status listed_table(const double *bounds, size_t count, bool may_repeat,
                              void **parameters, size_t *size)
{
    if (count > SC_MAX_BUCKETS)
        return SC_TOO_MANY_BUCKETS;
    if ((bounds == NULL && count > 0) || !are_in_order(bounds, count, may_repeat))
        return SC_BAD_BOUNDS;
    count -= count > 0 && bounds[count - 1] == INFINITY;
    if (count == SC_MAX_BUCKETS)
        return SC_TOO_MANY_BUCKETS;
    struct bucket_table *table = new_table((uint32_t)count + 1, NO_SCALE, 0);
    if (table == NULL)
        return SC_SYSTEM_ERROR;
    for (size_t at = 0; at < count; at++)
        table->bounds[at] = bounds[at] == 0 ? 0 : bounds[at]; /* -0 is the same bound */
    return finish_table(table, parameters, size);
}

static sc_status exponential_table(const sc_buckets *buckets, void **parameters, size_t *size)
{
    struct powers powers;
    sc_status status = sc_powers_for(buckets, &powers);
    if (status != SC_OK)
        return status;
    struct bucket_table *table =
        new_table((uint32_t)(powers.last - powers.first + 2), powers.scale, powers.first);
    if (table == NULL)
        return SC_SYSTEM_ERROR;
    sc_powers_fill(powers, table->bounds);
    return finish_table(table, parameters, size);
}

sc_buckets sc_buckets_listed(const double *bounds, size_t count)
{
    return (sc_buckets){.bounds = bounds, .bound_count = count};
}

sc_status sc_impl_buckets_parameters(const sc_buckets *buckets, void **parameters, size_t *size)
{
    sc_buckets chosen = buckets != NULL ? *buckets : sc_buckets_exponential(0.05, 1e-6, 1e6);
    return chosen.exponential
               ? exponential_table(&chosen, parameters, size)
               : listed_table(chosen.bounds, chosen.bound_count, false, parameters, size);
}

sc_status sc_impl_buckets_with_repeats(const double *bounds, size_t count, void **parameters,
                                       size_t *size)
{
    return listed_table(bounds, count, true, parameters, size);
}

void sc_impl_buckets_free(void *parameters)
{
    free(parameters);
}

static struct powers powers_of(const struct bucket_table *table)
{
    int64_t last = (int64_t)table->first + table->size - 2;
    return (struct powers){table->scale, table->first, (int32_t)last};
}

bool sc_impl_buckets_are_valid(const void *parameters, size_t size)
{
    const struct bucket_table *table = parameters;
    if (size < sizeof *table || table->size > SC_MAX_BUCKETS || table->width < 1 ||
        table->width > table->size || table->shift < NARROWEST_SHIFT ||
        table->shift > WIDEST_SHIFT || table->first_key < -1 ||
        table->first_key > INT32_MAX >> table->shift || table->last_slot < 0 ||
        size != bytes_of_table(table->size, (uint64_t)table->last_slot + 1))
        return false;
    if (table->scale != NO_SCALE && !sc_powers_are_in_range(powers_of(table)))
        return false;
    for (size_t slot = 0; slot <= (size_t)table->last_slot; slot++)
        if (slots_of(table)[slot] > table->size - table->width)
            return false;
    return table->narrow == is_narrow(table) && are_in_order(table->bounds, table->size, true) &&
           table->bounds[table->size - 1] == INFINITY;
}

sc_buckets sc_impl_buckets_of(const void *parameters)
{
    const struct bucket_table *table = parameters;
    return table->scale == NO_SCALE ? sc_buckets_listed(table->bounds, table->size - 1)
                                    : sc_powers_buckets(powers_of(table));
}
