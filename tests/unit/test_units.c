/* Sizes, durations and times, as people write and read them. */
#include "tests/unit/unit.h"

#include "base/units.h"

#include <time.h>

struct example {
    const char *text;
    int64_t value;
};

static void assert_refused(enum status st, const char *text)
{
    if (st != ST_USAGE)
        fail_msg("'%s' was not refused", text);
    assert_explained(text);
}

static void sizes_are_powers_of_1024(void **state)
{
    static const struct example good[] = {
        {"0", 0},
        {"17", 17},
        {"17 B", 17},
        {"1k", 1024},
        {"2KB", 2048},
        {"500M", 500 << 20},
        {"1.5G", 3 << 29},
        {"1 GiB", 1 << 30},
        {"2t", INT64_C(2) << 40},
        {"1024P", INT64_C(1) << 60},
    };
    static const char *const bad[] = {"",    "G",  "-1",  "+1",    "1e3",   "1,5G",
                                      "1.G", ".5", "1 X", "1GiBs", "1025P", "99999999999999999999"};
    uint64_t bytes;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_ok(units_parse_size(good[i].text, &bytes));
        assert_int_equal(bytes, good[i].value);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_refused(units_parse_size(bad[i], &bytes), bad[i]);
}

static void durations_need_their_units(void **state)
{
    static const struct example good[] = {
        {"0", 0},
        {"90s", 90000},
        {"0.25s", 250},
        {"1h30m", 90 * MINUTE_MS},
        {"1h 30m", 90 * MINUTE_MS},
        {"14D", 14 * DAY_MS},
        {"2w", 14 * DAY_MS},
    };
    static const char *const bad[] = {"", "14", "d", "-1d", "1h30", "1x", "5ms", "36501d"};
    int64_t ms;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_ok(units_parse_duration(good[i].text, &ms));
        assert_int_equal(ms, good[i].value);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_refused(units_parse_duration(bad[i], &ms), bad[i]);
}

static void times_are_local_unless_they_have_a_zone(void **state)
{
    static const struct example good[] = {
        {"2026-03-14T09:30:00Z", 1773480600000},
        {"2026-03-14 09:30:00.25Z", 1773480600250},
        {"2026-03-14T15:00:00+05:30", 1773480600000},
        {"2026-03-14T10:30", 1773480600000},
        {"2026-03-14", 1773442800000},
        {"2026-07-01T02:00", 1782864000000},
        {"2024-02-29T00:00Z", 1709164800000},
    };
    static const char *const bad[] = {"",
                                      "yesterday",
                                      "2026-02-29",
                                      "2026-13-01",
                                      "14.03.2026",
                                      "2026-03-14T",
                                      "2026-03-14T25:00",
                                      "1969-06-01",
                                      "2026-03-14T09:30Zx"};
    int64_t ms;

    (void)state;
    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
    tzset();
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_ok(units_parse_time(good[i].text, &ms));
        assert_int_equal(ms, good[i].value);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_refused(units_parse_time(bad[i], &ms), bad[i]);
    assert_string_equal(units_local_time(1782864000000).text, "2026-07-01 02:00:00");
}

static void counts_percentages_and_flags_keep_their_bounds(void **state)
{
    static const char *const counts[] = {"", "1", "10", "-3", " 3", "3x", "18446744073709551619"};
    static const char *const percentages[] = {"", "5", "101%", "-1%", "5%%"};
    uint64_t count;
    double fraction;
    bool flag;

    (void)state;
    assert_ok(units_parse_count("9", 2, 9, &count));
    assert_int_equal(count, 9);
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        assert_refused(units_parse_count(counts[i], 2, 9, &count), counts[i]);
    assert_ok(units_parse_percent("12.5%", &fraction));
    assert_true(fraction == 0.125);
    for (size_t i = 0; i < COUNT_OF(percentages); i++)
        assert_refused(units_parse_percent(percentages[i], &fraction), percentages[i]);
    assert_ok(units_parse_flag("Yes", &flag));
    assert_true(flag);
    assert_ok(units_parse_flag("off", &flag));
    assert_false(flag);
    assert_refused(units_parse_flag("maybe", &flag), "maybe");
}

static void figures_are_rounded_for_reading(void **state)
{
    (void)state;
    assert_string_equal(units_size(1023).text, "1023 B");
    assert_string_equal(units_size(1536).text, "1.5 KiB");
    assert_string_equal(units_size(MIB - 1).text, "1.0 MiB");
    assert_string_equal(units_size(250 * MIB).text, "250 MiB");
    assert_string_equal(units_size(UINT64_MAX).text, "16.0 EiB");
    assert_string_equal(units_duration(-5).text, "0 seconds");
    assert_string_equal(units_duration(SECOND_MS).text, "1 second");
    assert_string_equal(units_duration(90 * MINUTE_MS).text, "90 minutes");
    assert_string_equal(units_duration(14 * DAY_MS - HOUR_MS).text, "14 days");
}

static void exact_forms_parse_again(void **state)
{
    static const int64_t durations[] = {0, 1, 1500, 90000, HOUR_MS, DAY_MS + 7, DURATION_MS_MAX};
    int64_t ms;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(durations); i++) {
        assert_ok(units_parse_duration(units_exact_duration(durations[i]).text, &ms));
        assert_int_equal(ms, durations[i]);
        assert_ok(units_parse_time(units_iso_time_ms(durations[i]).text, &ms));
        assert_int_equal(ms, durations[i]);
    }
    assert_string_equal(units_iso_time(1, 5).text, "1970-01-01T00:00:01.000000005Z");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_powers_of_1024),
        cmocka_unit_test(durations_need_their_units),
        cmocka_unit_test(times_are_local_unless_they_have_a_zone),
        cmocka_unit_test(counts_percentages_and_flags_keep_their_bounds),
        cmocka_unit_test(figures_are_rounded_for_reading),
        cmocka_unit_test(exact_forms_parse_again),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
