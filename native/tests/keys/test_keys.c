/* A key counter with one writer: its arithmetic, its limits and its listing. */
#include "instruments/keys/key_reading.h"
#include "instruments/keys/key_text.h"
#include "key_tools.h"

static sc_key_counter *made(size_t capacity, size_t key_bytes)
{
    sc_key_counter *counter;
    CHECK(sc_key_counter_new(capacity, key_bytes, &counter) == SC_OK);
    return counter;
}

/* The first and second of the test vectors of SipHash's reference implementation. */
static void test_the_digest_is_siphash(void)
{
    uint64_t hash[2], key0 = UINT64_C(0x0706050403020100), key1 = UINT64_C(0x0f0e0d0c0b0a0908);
    sc_siphash_128(key0, key1, "", 0, hash);
    CHECK(memcmp(hash, "\xa3\x81\x7f\x04\xba\x25\xa8\xe6\x6d\xf6\x72\x14\xc7\x55\x02\x93", 16) ==
          0);
    sc_siphash_128(key0, key1, "", 1, hash);
    CHECK(memcmp(hash, "\xda\x87\xc1\xd8\x6b\x99\xaf\x44\x34\x76\x59\x11\x9b\x22\xfc\x45", 16) ==
          0);
}

static void test_codes_round_up_by_the_least_that_they_can(unsigned bits)
{
    for (int round = 0; round < 100000; round++) {
        uint64_t value = round < 40000 ? (uint64_t)round : sc_impl_random() >> (1 + round % 63);
        uint64_t code = code_rounded_up(value, bits);
        CHECK(value_of_code(code, bits) >= value);
        CHECK(code == 0 || value_of_code(code - 1, bits) < value);
    }
    CHECK(code_rounded_up(MAX_SALTED_COUNT, SLACK_MANTISSA_BITS) < PENDING);
}

static void test_keys_that_fit_are_exact(void)
{
    sc_key_counter *counter = made(16, 8);
    for (int64_t key = 0; key < 16; key++)
        for (int64_t round = 0; round <= key; round++)
            add(counter, key, 3);
    for (int64_t key = 0; key < 20; key++) {
        sc_key_count count = count_of(counter, key);
        CHECK(count.low == (key < 16 ? 3 * (uint64_t)(key + 1) : 0) && count.high == count.low);
    }
    sc_key_counter_free(counter);
}

static void test_bounds_hold_for_amounts_of(unsigned bits)
{
    enum { KEYS = 200 };
    sc_key_counter *counter = made(32, 8);
    for (int generation = 0; generation < 3; generation++) {
        uint64_t truth[KEYS] = {0};
        for (int round = 0; round < (bits < 50 ? 20000 : 500); round++) {
            int64_t key = skewed_key(KEYS);
            uint64_t amount = 1 + (sc_impl_random() >> (64 - bits) >> sc_impl_random() % 4);
            add(counter, key, amount);
            truth[key] += amount;
            if (round % 499 == 0)
                check_all(counter, truth, truth, KEYS);
        }
        sc_key_counter_reset(counter);
    }
    sc_key_counter_free(counter);
}

static void test_the_total_refuses_what_it_cannot_hold(void)
{
    sc_key_counter *counter = made(16, 8);
    int64_t key = 0;
    add(counter, key, INT64_MAX);
    CHECK(sc_key_counter_inc(counter, sc_key_int(&key), UINT64_C(1) << 60) == SC_TOTAL_TOO_LARGE);
    CHECK(sc_key_counter_inc(counter, sc_key_int(&key), UINT64_MAX) == SC_TOTAL_TOO_LARGE);
    uint64_t truth[100] = {INT64_MAX};
    for (key = 1; key < 100; key++) /* Some of these share a cell with the saturated key. */
        add(counter, key, truth[key] = UINT64_C(1) << 50);
    check_all(counter, truth, truth, 100);
    sc_key_counter_free(counter);
}

static uint64_t lifetime_total(const sc_key_counter *counter)
{
    uint64_t memory[32];
    CHECK(sc_key_reading_bytes(counter, 0) <= sizeof memory);
    return sc_key_reading_into(counter, 0, true, memory)->total;
}

static void test_a_reset_keeps_the_lifetime_total_and_a_clearing_drops_it_once(void)
{
    sc_key_counter *counter = made(16, 8);
    for (uint64_t round = 1; round < 6; round++) {
        add(counter, 1, 10);
        sc_key_counter_reset(counter);
        if (round % 2)
            sc_key_counter_reset(counter);
        CHECK(sc_key_counter_total(counter) == 0 && lifetime_total(counter) == 10 * round);
    }
    sc_key_table_clear(counter, 5);
    CHECK(lifetime_total(counter) == 0);
    add(counter, 1, 7);
    sc_key_table_clear(counter, 5);
    sc_key_table_clear(counter, 4);
    CHECK(count_of(counter, 1).low == 7);
    sc_key_counter_reset(counter);
    CHECK(lifetime_total(counter) == 7);
    sc_key_counter_free(counter);
}

static void test_a_short_listing_is_the_start_of_the_whole(void)
{
    sc_key_counter *counter = made(64, 8);
    uint64_t truth[500] = {0};
    for (int round = 0; round < 20000; round++) {
        int64_t key = skewed_key(500);
        add(counter, key, 1);
        truth[key]++;
    }
    sc_key_reading *whole, *part;
    CHECK(sc_key_counter_read(counter, SIZE_MAX, &whole) == SC_OK && whole->size == 64);
    for (size_t limit = 0; limit < 64; limit++) {
        CHECK(sc_key_counter_read(counter, limit, &part) == SC_OK && part->size == limit);
        for (size_t at = 0; at < limit; at++) {
            CHECK(key_of(&part->entries[at]) == key_of(&whole->entries[at]));
            CHECK(whole->entries[at].count.estimate >= whole->entries[at + 1].count.estimate);
        }
        for (int64_t key = 0; key < 500; key++)
            check_count(count_in_reading(part, key), truth[key], truth[key]);
        sc_key_reading_free(part);
    }
    sc_key_reading_free(whole);
    sc_key_counter_free(counter);
}

static void test_a_wrong_text_is_not_listed_and_later_hits_mend_it(void)
{
    sc_key_counter *counter = made(16, 8);
    add(counter, 1, 10);
    sc_key other = sc_key_text("other", 5);
    sc_key_text_write(counter, 0, &other);
    for (size_t listed = 0; listed < 2; listed++) {
        sc_key_reading *reading;
        CHECK(sc_key_counter_read(counter, SIZE_MAX, &reading) == SC_OK && reading->size == listed);
        CHECK(count_in_reading(reading, 1).high == 10 + 64 * listed);
        sc_key_reading_free(reading);
        for (int round = 0; round < 64; round++)
            add(counter, 1, 1);
    }
    sc_key_counter_free(counter);
}

int main(void)
{
    sc_seed(1);
    RUN(test_the_digest_is_siphash());
    RUN(test_codes_round_up_by_the_least_that_they_can(SLACK_MANTISSA_BITS));
    RUN(test_codes_round_up_by_the_least_that_they_can(BASE_MANTISSA_BITS));
    RUN(test_keys_that_fit_are_exact());
    RUN(test_bounds_hold_for_amounts_of(1));
    RUN(test_bounds_hold_for_amounts_of(33));
    RUN(test_bounds_hold_for_amounts_of(54));
    RUN(test_the_total_refuses_what_it_cannot_hold());
    RUN(test_a_reset_keeps_the_lifetime_total_and_a_clearing_drops_it_once());
    RUN(test_a_short_listing_is_the_start_of_the_whole());
    RUN(test_a_wrong_text_is_not_listed_and_later_hits_mend_it());
    return 0;
}
