/* Which snapshots a policy keeps. */
#include "tests/unit/unit.h"

#include "base/units.h"
#include "src/snapshot/retention.h"

#include <time.h>

#define NOW "2027-06-01"

/* Each word is a local time, oldest first. After a slash may come p for partial, s for suspect,
 * t for the tag "keep" and h for another host. */
static struct snapshots history_of(const char *text)
{
    struct strings words = {0};

    strings_split(&words, text, " ");

    struct snapshots history = {memory_zeroed(words.count, sizeof(struct snapshot)), words.count};

    for (size_t i = 0; i < words.count; i++) {
        struct snapshot *snapshot = &history.items[i];
        char *marks = words.items[i];

        assert_ok(units_parse_time(strsep(&marks, "/"), &snapshot->time_ms));
        snapshot->sequence = i + 1;
        for (; marks && *marks; marks++)
            if (*marks == 't')
                strings_add(&snapshot->tags, "keep");
            else if (*marks == 'h')
                snapshot->host[0] = 'h';
            else
                snapshot->state = *marks == 'p' ? SNAPSHOT_PARTIAL : SNAPSHOT_SUSPECT;
        snapshot->depleted = snapshot->state == SNAPSHOT_SUSPECT;
    }
    strings_free(&words);
    return history;
}

/* For each snapshot, K if it is kept, a dot if it goes, and a dash if it is not considered. */
static void assert_outcome(struct policy policy, struct snapshot_filter filter, const char *text,
                           enum status status, const char *expected)
{
    struct snapshots history = history_of(text);
    struct verdict *verdicts = memory_zeroed(history.count, sizeof *verdicts);
    struct buffer outcome = {0};
    int64_t now_ms;

    assert_ok(units_parse_time(NOW, &now_ms));
    assert_status(policy_apply(&policy, &filter, &history, now_ms, verdicts), status);
    for (size_t i = 0; i < history.count; i++) {
        buffer_add_text(&outcome, verdicts[i].kept ? "K" : verdicts[i].considered ? "." : "-");
        assert_int_equal(verdicts[i].reasons.count > 0, verdicts[i].kept);
        strings_free(&verdicts[i].reasons);
    }
    assert_string_equal(buffer_text(&outcome), expected);
    buffer_free(&outcome);
    free(verdicts);
    snapshots_free(&history);
}

static void assert_keeps(struct policy policy, const char *history, const char *expected)
{
    assert_outcome(policy, (struct snapshot_filter){0}, history, ST_OK, expected);
}

static struct policy counting(enum period period, int64_t count)
{
    struct policy policy = {0};

    policy.counts[period] = count;
    return policy;
}

static struct policy within(enum period period, const char *span)
{
    struct policy policy = {0};

    assert_ok(calendar_span_parse(span, &policy.within[period]));
    return policy;
}

/* The last Sunday of 2026 is the 27th, and its last week runs into 2027. */
#define WINTER                                                                             \
    "2026-11-30 2026-12-27 2026-12-31 2027-01-03T08:00 2027-01-03T09:10 2027-01-03T09:50 " \
    "2027-01-04"

static void counts_keep_the_last_of_periods_that_have_one(void **state)
{
    (void)state;
    assert_keeps(counting(PERIOD_ANY, 3), WINTER, "....KKK");
    assert_keeps(counting(PERIOD_HOUR, 3), WINTER, "...K.KK");
    assert_keeps(counting(PERIOD_DAY, 3), WINTER, "..K..KK");
    assert_keeps(counting(PERIOD_WEEK, 3), WINTER, ".K...KK");
    assert_keeps(counting(PERIOD_MONTH, 3), WINTER, "K.K...K");
    assert_keeps(counting(PERIOD_YEAR, 2), WINTER, "..K...K");
    assert_keeps(counting(PERIOD_DAY, KEEP_UNLIMITED), WINTER, "KKK..KK");
}

static void rules_overlap_and_do_not_add_up(void **state)
{
    (void)state;
    assert_keeps(
        (struct policy){.counts = {[PERIOD_ANY] = 2, [PERIOD_DAY] = 2, [PERIOD_MONTH] = 2}}, WINTER,
        "..K..KK");
}

static void days_are_local_ones(void **state)
{
    (void)state;
    assert_keeps(counting(PERIOD_DAY, 2), "2026-07-01T12:00 2026-07-01T23:30 2026-07-02T00:30",
                 ".KK");
    assert_keeps(counting(PERIOD_DAY, 2), "2026-10-24T12:00 2026-10-25T00:10 2026-10-25T23:50",
                 "K.K");
}

static void spans_count_back_from_the_newest_snapshot(void **state)
{
    (void)state;
    assert_keeps(within(PERIOD_ANY, "15h"), WINTER, "....KKK");
    assert_keeps(within(PERIOD_ANY, "1w2d"), WINTER, ".KKKKKK");
    assert_keeps(within(PERIOD_DAY, "1m"), WINTER, ".KK..KK");
}

static void a_wrong_clock_costs_no_snapshot(void **state)
{
    (void)state;
    assert_keeps(within(PERIOD_ANY, "2d"), "2027-01-01 2027-01-08 2099-01-01 2027-01-09", ".KKK");
    assert_keeps(counting(PERIOD_ANY, 1), "2027-01-08 1999-01-01", ".K");
}

static void a_suspect_snapshot_pushes_none_out(void **state)
{
    const char *history =
        "2027-01-01 2027-01-02 2027-01-03 2027-01-03T12:00/s 2027-02-05/s 2027-02-06/s";

    (void)state;
    assert_keeps(counting(PERIOD_ANY, 2), history, ".KK.KK");
    assert_keeps(counting(PERIOD_DAY, 2), history, ".KK.KK");
    assert_keeps(within(PERIOD_ANY, "36h"), history, ".KK.KK");
}

static void the_newest_complete_snapshot_always_stays(void **state)
{
    (void)state;
    assert_keeps(counting(PERIOD_ANY, 1), "2027-01-01 2027-01-02 2027-01-03/p 2027-01-04/p",
                 ".K.K");
}

static void tags_groups_and_filters_narrow_a_policy(void **state)
{
    const char *history = "2027-01-01/t 2027-01-02/h 2027-01-03/h 2027-01-04 2027-01-05";
    struct policy policy = counting(PERIOD_ANY, 1);
    struct snapshot_filter filter = {.hosts = {(char *[]){"h"}, 1}};

    (void)state;
    assert_keeps(policy, history, "....K");
    assert_outcome(policy, filter, history, ST_OK, "-.K--");
    policy.grouping = GROUP_BY_HOST;
    assert_keeps(policy, history, "..K.K");
    policy.tags = (struct strings){(char *[]){"keep"}, 1};
    assert_keeps(policy, history, "K.K.K");
}

static void a_likely_slip_decides_nothing(void **state)
{
    struct strings mistyped = {(char *[]){"kep"}, 1};
    struct snapshot_filter none = {0};

    (void)state;
    assert_outcome((struct policy){0}, none, "2027-01-01 2027-01-02", ST_USAGE, "--");
    assert_outcome((struct policy){.tags = mistyped}, none, "2027-01-01/t", ST_USAGE, "-");
    assert_explained("kep");
    assert_outcome(counting(PERIOD_ANY, 1), (struct snapshot_filter){.tags = mistyped},
                   "2027-01-01/t", ST_USAGE, "-");
}

static void spans_are_of_the_calendar(void **state)
{
    static const char *const bad[] = {"", "7", "d", "-1d", "1.5d", "30s", "99999999999999999999y"};
    struct calendar_span span, expected = {1, 6, 17, 4};

    (void)state;
    assert_ok(calendar_span_parse("1y6m2w3d4h", &span));
    assert_memory_equal(&span, &expected, sizeof span);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_status(calendar_span_parse(bad[i], &span), ST_USAGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(counts_keep_the_last_of_periods_that_have_one),
        cmocka_unit_test(rules_overlap_and_do_not_add_up),
        cmocka_unit_test(days_are_local_ones),
        cmocka_unit_test(spans_count_back_from_the_newest_snapshot),
        cmocka_unit_test(a_wrong_clock_costs_no_snapshot),
        cmocka_unit_test(a_suspect_snapshot_pushes_none_out),
        cmocka_unit_test(the_newest_complete_snapshot_always_stays),
        cmocka_unit_test(tags_groups_and_filters_narrow_a_policy),
        cmocka_unit_test(a_likely_slip_decides_nothing),
        cmocka_unit_test(spans_are_of_the_calendar),
    };

    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
    tzset();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
