/* The page writers, with buffers of just the size that they ask for. The Python tests compare their
 * bytes with prometheus_client's and with protoc's. */
#include <float.h>
#include <pthread.h>

#include "base/words.h"
#include "export/decimal.h"
#include "export/label_values.h"
#include "export/number.h"
#include "pages.h"
#include "pool_tools.h"

static uint64_t next_random(uint64_t *state)
{
    ++*state;
    return sc_impl_siphash(1, 2, state, sizeof *state);
}

static bool holds(const struct page_buffer *page, sc_text expected)
{
    return same_text((sc_text){page->start, (size_t)(page->end - page->start)}, expected);
}

/* Numbers */

static double read_back(uint64_t digits, int exponent)
{
    char text[40];
    snprintf(text, sizeof text, "%llue%d", (unsigned long long)digits, exponent);
    return strtod(text, NULL);
}

static void check_shortest(double value)
{
    struct decimal found = sc_shortest_decimal(value);
    CHECK(read_back(found.digits, found.exponent) == value && found.digits % 10 != 0);
    CHECK(read_back(found.digits / 10, found.exponent + 1) != value);
    CHECK(read_back(found.digits / 10 + 1, found.exponent + 1) != value);

    char *text = malloc(NUMBER_SPACE), terminated[NUMBER_SPACE + 1] = {0};
    memcpy(terminated, text, (size_t)(sc_append_number(text, -value, false) - text));
    CHECK(strtod(terminated, NULL) == -value);
    free(text);
}

static void *check_random_doubles(void *seed)
{
    for (int round = 0; round < (SLOWED ? 5000 : 100000); round++) {
        double value = double_of(next_random(seed) >> 1);
        if (value > 0 && value <= DBL_MAX)
            check_shortest(value);
    }
    return NULL;
}

/* Two threads start at once, since the first use computes a table. */
static void test_a_double_has_its_shortest_digits(void)
{
    pthread_t other;
    uint64_t seeds[] = {0, UINT64_C(1) << 32};
    CHECK(pthread_create(&other, NULL, check_random_doubles, &seeds[0]) == 0);
    check_random_doubles(&seeds[1]);
    CHECK(pthread_join(other, NULL) == 0);
    for (int power = -1073; power <= 1023; power++) {
        check_shortest(ldexp(1, power));
        check_shortest(nextafter(ldexp(1, power), 0));
        check_shortest(nextafter(ldexp(1, power), INFINITY));
    }
    check_shortest(DBL_MAX);
}

static void test_each_small_count_is_written_in_full(void)
{
    for (unsigned count = 0; count < 1000000; count += SLOWED && count > 1100 ? 97 : 1) {
        char text[NUMBER_SPACE], expected[NUMBER_SPACE];
        *append_count(text, count, false) = '\0';
        snprintf(expected, sizeof expected, "%u.0", count);
        CHECK(strcmp(text, expected) == 0);
    }
}

/* Pages */

static void test_a_series_has_its_labels_numbers_and_exemplars(void)
{
    sc_histogram_reading reading = {
        .size = 3, .counts = (const uint64_t[]){1, 0, 9999999999}, .count = 10000000000, .sum = -1};
    struct snapshot_row rows[] = {
        {.values = TEXT("z\n\xff\"\xed\xa0\x80\xff"), .reading = &reading, .line = 7},
        {.values = TEXT("\xff\xff"), .reading = &reading, .generation = 1500 << 12, .line = 8}};
    struct text_line lines[] = {
        {TEXT("b{"), TEXT(" le=1 "), TEXT("} "), SC_SOURCE_BUCKET, 1, false},
        {TEXT("b{"), TEXT(" le=2 "), TEXT("} "), SC_SOURCE_BUCKET, 2, false},
        {TEXT("s{"), TEXT(" "), TEXT("} "), SC_SOURCE_SUM, 0, true},
        {TEXT("c{"), TEXT(" "), TEXT("} "), SC_SOURCE_CREATED, 0, false}};
    struct text_section section = {
        .heading = TEXT("#\n"),
        .table = {rows, 2, 2, (struct page_label[]){{1, TEXT("")}, {0, TEXT("")}}, 2, false},
        .first_run = 1,
        .lines = lines,
        .line_count = 4,
        .exemplars = (struct text_exemplar[]){{6, 1, TEXT(" # no")}, {8, 2, TEXT(" # yes")}},
        .exemplar_count = 2,
        .long_exponents = true};
    struct page_buffer page = exact_buffer();
    CHECK(sc_impl_text_section_write(&section, &page));
    CHECK(holds(&page, sc_text_of("#\n"
                                  "b{\\\"\uFFFDd800 le=1 z\\n} 1.0\n"
                                  "b{\\\"\uFFFDd800 le=2 z\\n} 1e+010\n"
                                  "c{\\\"\uFFFDd800 z\\n} 0.0\n"
                                  "b{ le=1 } 1.0\n"
                                  "b{ le=2 } 1e+010 # yes\n"
                                  "c{ } 1.5\n")));
    free(page.start);
}

static void test_a_pool_of_every_variant_is_written(void)
{
    sc_pool *pool = pool_of_version(2);
    for (enum variant variant = 0; variant < VARIANTS; variant++) {
        sc_family *family = family_of_variant(pool, (char[]){(char)('a' + variant), 0}, variant);
        CHECK(count_once(family, series_named(family, "k")) == SC_OK);
        sc_family_free(family);
    }
    sc_snapshot *snapshot;
    CHECK(sc_pool_snapshot(pool, true, &snapshot) == SC_OK);
    struct page_buffer page = exact_buffer();
    CHECK(write_snapshot(snapshot, false, &page));
#define OF_A_GAUGE "# x\nx{l=\"k\"} 1.0\n"
#define OF_A_COUNTER OF_A_GAUGE "x_stddev{l=\"k\"} 0.0\n"
#define OF_A_HISTOGRAM                                                                             \
    "# x\nx_bucket{l=\"k\",le=\"first\"} 0.0\nx_bucket{l=\"k\",le=\"tenth\"} 1.0\n"                \
    "x_count{l=\"k\"} 1.0\nx_sum{l=\"k\"} 1.0\n"
    CHECK(holds(&page, sc_text_of(OF_A_COUNTER OF_A_COUNTER OF_A_COUNTER OF_A_GAUGE OF_A_GAUGE
                                      OF_A_HISTOGRAM OF_A_HISTOGRAM)));
    CHECK(write_snapshot(snapshot, true, &page));
    free(page.start);
    sc_snapshot_free(snapshot);
    sc_pool_close(pool);
}

/* Another process may overwrite label values after the snapshot has checked them. So these are any
 * bytes at all, and the histograms take the most space that they can. */
static void test_no_row_makes_a_writer_leave_its_memory(void)
{
    static const char AWKWARD[] = "\xff\xed\xa0\xef\xbf\xbd\"\\\nfd8";
    uint64_t seed = 0, counts[64];
    double bounds[64] = {1};
    struct page_label labels[] = {{2, TEXT("a")}, {0, TEXT("b")}, {3, TEXT("")}, {0, TEXT("c")}};
    for (int round = 0; round < (SLOWED ? 2000 : 20000); round++) {
        size_t size = next_random(&seed) % (round % 8 ? 40 : 400);
        char *values = malloc(size);
        for (size_t at = 0; at < size; at++)
            values[at] = AWKWARD[round % 2 ? next_random(&seed) % sizeof AWKWARD : 1 + at % 2];
        if (size > 0)
            values[size - 1] = (char)SC_TEXT_END;
        for (size_t at = 0; at < 64; at++)
            counts[at] = at % 2 ? next_random(&seed) : 0;
        sc_histogram_reading reading = {.size = 1 + next_random(&seed) % 64,
                                        .bounds = bounds,
                                        .counts = counts,
                                        .sum = double_of(next_random(&seed)),
                                        .exponential = true,
                                        .scale = (int32_t)next_random(&seed),
                                        .first = (int32_t)next_random(&seed)};
        struct snapshot_row row = {.values = {values, size}, .share = "12", .reading = &reading};
        struct page_table table = {&row, 1, 3, labels, 4, false};
        struct page_buffer text = exact_buffer(), protobuf = exact_buffer();
        CHECK(write_as_text(table, SC_ENTRY_HISTOGRAM, &text) && text.end <= text.limit);
        CHECK(write_as_protobuf(table, SC_ENTRY_HISTOGRAM, &protobuf));
        CHECK(protobuf.end <= protobuf.limit);
        free(text.start);
        free(protobuf.start);
        free(values);
    }
}

static bool refuse_to_grow(struct page_buffer *buffer, size_t more)
{
    (void)buffer, (void)more;
    return false;
}

static void test_a_writer_stops_when_memory_is_short(void)
{
    char space[48];
    struct snapshot_row row = {.values = TEXT(""), .reading = &(double){1}};
    struct page_table table = {.rows = (struct snapshot_row[]){row, row}, .row_count = 2};
    for (size_t size = 0; size < sizeof space; size++) {
        struct page_buffer text = {space, space, space + size, refuse_to_grow}, protobuf = text;
        CHECK(!write_as_text(table, SC_ENTRY_GAUGE, &text));
        CHECK(!write_as_protobuf(table, SC_ENTRY_GAUGE, &protobuf));
    }
}

int main(void)
{
    RUN(test_a_double_has_its_shortest_digits());
    RUN(test_each_small_count_is_written_in_full());
    RUN(test_a_series_has_its_labels_numbers_and_exemplars());
    RUN(test_a_pool_of_every_variant_is_written());
    RUN(test_no_row_makes_a_writer_leave_its_memory());
    RUN(test_a_writer_stops_when_memory_is_short());
    return 0;
}
