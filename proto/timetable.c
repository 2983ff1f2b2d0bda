/* Parsing a timetable, and finding the period that applies. */
#include "proto/timetable.h"

#include "base/env.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/units.h"

#include <string.h>
#include <strings.h>
#include <time.h>

#define MINUTES_PER_DAY (24 * 60)
/* Below this, a handshake would not finish in time. */
#define RATE_MIN (8 * KIB)

static const char *take_minute(const char *text, int *minute)
{
    struct tm parts = {0};

    if (strncmp(text, "24:00", 5) == 0) {
        *minute = 0;
        return text + 5;
    }
    text = strptime(text, "%H:%M", &parts);
    *minute = parts.tm_hour * 60 + parts.tm_min;
    return text;
}

static enum status parse_period(char *text, struct timetable *out)
{
    int from = 0, until = 0;
    uint64_t rate = 0;

    if (strchr(text, ':')) {
        const char *rest = take_minute(text, &from);

        rest = rest && *(rest += strspn(rest, " ")) == '-' ? take_minute(rest + 1, &until) : NULL;
        if (!rest)
            return ST_USAGE;
        text = text_trim(text + (rest - text));
    }
    if (strlen(text) > 2 && strcmp(text + strlen(text) - 2, "/s") == 0)
        text[strlen(text) - 2] = '\0';
    if (out->count == TIMETABLE_PERIODS_MAX ||
        (strcasecmp(text, "none") != 0 && units_parse_size(text, &rate) != ST_OK) ||
        (rate && rate < RATE_MIN))
        return ST_USAGE;
    out->periods[out->count].from_minute = from;
    out->periods[out->count].minutes = (until - from + MINUTES_PER_DAY - 1) % MINUTES_PER_DAY + 1;
    out->periods[out->count++].rate = rate;
    return ST_OK;
}

enum status timetable_parse(const char *text, struct timetable *out)
{
    struct strings periods = {0};
    enum status st = ST_OK;

    *out = (struct timetable){0};
    strings_split(&periods, text, ",");
    for (size_t i = 0; st == ST_OK && i < periods.count; i++) {
        /* Nothing after a period of all day could count: "1,5M" is a slip, not two limits. */
        bool shadowed = out->count && out->periods[out->count - 1].minutes == MINUTES_PER_DAY;

        st = shadowed ? ST_USAGE : parse_period(text_trim(periods.items[i]), out);
    }
    strings_free(&periods);
    if (st != ST_OK && out->count == TIMETABLE_PERIODS_MAX)
        return fail(st, "a limit has %d periods at most", TIMETABLE_PERIODS_MAX);
    if (st != ST_OK)
        return fail(st,
                    "'%s' is not a limit; write bytes a second, from 8K up, like 500K or "
                    "'08:00-23:00 500K, 4M', or none",
                    text);
    return ST_OK;
}

uint64_t timetable_rate(const struct timetable *timetable, int64_t wall_ms)
{
    time_t seconds = (time_t)(wall_ms / SECOND_MS);
    struct tm parts = {0};

    if (timetable->count)
        localtime_r(&seconds, &parts);
    for (size_t i = 0; i < timetable->count; i++) {
        int since = parts.tm_hour * 60 + parts.tm_min - timetable->periods[i].from_minute;

        if ((since + MINUTES_PER_DAY) % MINUTES_PER_DAY < timetable->periods[i].minutes)
            return timetable->periods[i].rate;
    }
    return 0;
}
