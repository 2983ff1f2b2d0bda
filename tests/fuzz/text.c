/* What users type: units, timetables, routes, patterns, and files of text in any encoding. */
#include "tests/fuzz/fuzz.h"

#include "base/units.h"
#include "proto/route.h"
#include "proto/throttle.h"
#include "src/snapshot/pattern.h"
#include "src/snapshot/retention.h"
#include "src/snapshot/sources.h"

/* Each of these returns whether the text is one of its kind. */

static bool try_size(const char *text)
{
    uint64_t bytes;

    if (units_parse_size(text, &bytes) != ST_OK)
        return false;
    assert_true(bytes <= SIZE_BYTES_MAX);
    assert_ok(units_parse_size(units_size(bytes).text, &bytes));
    return true;
}

static bool try_duration(const char *text)
{
    int64_t ms, again_ms;

    if (units_parse_duration(text, &ms) != ST_OK)
        return false;
    assert_in_range(ms, 0, DURATION_MS_MAX);
    assert_ok(units_parse_duration(units_exact_duration(ms).text, &again_ms));
    assert_int_equal(again_ms, ms);
    return *units_duration(ms).text;
}

static bool try_time(const char *text)
{
    int64_t ms, again_ms;

    if (units_parse_time(text, &ms) != ST_OK)
        return false;
    assert_ok(units_parse_time(units_iso_time_ms(ms).text, &again_ms));
    assert_int_equal(again_ms, ms);
    return *units_local_time(ms).text;
}

static bool try_percent(const char *text)
{
    double fraction;

    if (units_parse_percent(text, &fraction) != ST_OK)
        return false;
    assert_true(fraction >= 0 && fraction <= 1);
    return true;
}

static bool try_timetable(const char *text)
{
    struct timetable timetable;

    if (timetable_parse(text, &timetable) != ST_OK)
        return false;
    assert_true(timetable_rate(&timetable, 9 * HOUR_MS) <= SIZE_BYTES_MAX);
    return true;
}

static bool try_span(const char *text)
{
    struct calendar_span span;

    if (calendar_span_parse(text, &span) != ST_OK)
        return false;
    assert_true(span.years >= 0 && span.months >= 0 && span.days >= 0 && span.hours >= 0);
    return true;
}

/* Nothing is resolved or dialled. */
static bool try_route(const char *text)
{
    route_is_private(text);
    if (route_check(text) != ST_OK)
        return route_check_listen(text) == ST_OK;
    assert_in_range(strlen(route_address(text)), 3, ADDRESS_BYTES_MAX);
    assert_true(text_is_printable(text));
    return true;
}

static bool feed_word(struct rig *rig, struct bytes input, struct buffer *again)
{
    static bool (*const tries[])(const char *) = {
        try_size, try_duration, try_time, try_percent, try_timetable, try_span, try_route};
    char *text = text_of(input);
    bool accepted = false;

    (void)rig, (void)again;
    for (size_t i = 0; i < COUNT_OF(tries); i++)
        accepted |= tries[i](text);
    free(text);
    return accepted;
}

static void sow_words(struct rig *rig, struct seeds *seeds)
{
    static const char *const typed[] = {"2.5%", "08:00-23:00 500K, 4M", "1y6m2d3h", "*:7743",
                                        "2030-02-28 23:59:59.5+05:30"};
    struct card card = sample_card(rig, PARTNER_PEER);

    for (size_t i = 0; i < COUNT_OF(typed); i++)
        seed_text(seeds, typed[i]);
    for (size_t i = 0; i < card.routes.count; i++)
        seed_text(seeds, card.routes.items[i]);
    seed_text(seeds, units_size(1536 * MIB).text);
    seed_text(seeds, units_exact_duration(90 * MINUTE_MS + SECOND_MS).text);
    seed_text(seeds, units_iso_time_ms(env_wall_ms(&rig->world->env)).text);
    card_free(&card);
}

static void check_shown(void (*show)(struct bytes, struct buffer *), struct bytes text)
{
    struct buffer shown = {0};

    show(text, &shown);
    assert_true(text_is_utf8(buffer_bytes(&shown)));
    assert_true(show == text_repair || text_is_printable(buffer_text(&shown)));
    buffer_free(&shown);
}

static bool feed_encoding(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct buffer text = {0};

    (void)rig, (void)again;
    check_shown(text_escape, input);
    check_shown(text_escape_name, input);
    check_shown(text_repair, input);
    buffer_add_bytes(&text, input);

    bool accepted = text_decode(&text) == ST_OK;

    assert_true(!accepted || !strchr(text_trim(buffer_text(&text)), '\r'));
    buffer_free(&text);
    return accepted;
}

static void sow_encodings(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_text(seeds, "\xef\xbb\xbf\xc2\xa0Zoë\r\n\x1b[0m\\");
    seed_bytes(seeds, LITERAL("\xff\xfez\0\r\0\x3d\xd8\x00\xde"));
    seed_bytes(seeds, LITERAL("\0\0\xfe\xff\0\0\0z"));
}

/* A path, and after its line a file, which is read as patterns and as a list of paths. */
static bool feed_list(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct patterns patterns = {0};
    struct sources sources = {0};
    char *file = home_file(rig->world->home, "list"), *text = text_of(input);
    size_t first = strcspn(text, "\n");
    char *path = memory_printf("/%.*s", (int)first, text);

    (void)again;
    plant_file(rig, "list", bytes_slice(input, first, input.size - first));

    bool accepted = patterns_add_file(&patterns, file, first % 2) == ST_OK;

    patterns_match(&patterns, path, 0);
    patterns_reach_below(&patterns, path);
    accepted &= sources_add_list(&sources, file, first % 2 ? LIST_RAW : LIST_VERBATIM) == ST_OK;
    sources_settle(&sources);
    sources_free(&sources);
    patterns_free(&patterns);
    free(file);
    free(text);
    free(path);
    return accepted;
}

static void sow_list(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_text(seeds, "home/a/b.c\n# note\n/home/**/[a-c].?\n!./a/*\n${HOME}/$$x/../y\n");
}

static const struct decoder decoders[] = {
    {"word", feed_word, sow_words},
    {"encoding", feed_encoding, sow_encodings},
    {"list", feed_list, sow_list},
};

const struct target text_target = {"text", decoders, COUNT_OF(decoders), NULL, 0};
