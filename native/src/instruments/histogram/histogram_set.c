#include "instruments/histogram/histogram_set.h"

#include "base/words.h"
#include "instruments/histogram/histogram_cells.h"

bool sc_impl_histogram_change_bucket(sc_histogram *histogram, size_t bucket, int64_t number,
                                     bool is_relative)
{
    const int64_t most = BUCKET_COUNT_MASK;
    uint64_t *word = &atomic_cell(histogram, 0)->counts[bucket], seen = LOAD(word);
    for (;;) {
        int64_t base = is_relative ? (int64_t)(seen & BUCKET_COUNT_MASK) : 0;
        int64_t change = number < -base ? -base : number > most - base ? most - base : number;
        if (PUBLISH(word, &seen, (seen & ~BUCKET_COUNT_MASK) | (uint64_t)(base + change)))
            return change == number;
    }
}

void sc_impl_histogram_set_sum(sc_histogram *histogram, double sum)
{
    __atomic_store_n(&atomic_cell(histogram, 0)->sum, bits_of(sum), __ATOMIC_RELEASE);
}
