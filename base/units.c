/* Parsing and printing of sizes, durations and times. */
#include "base/units.h"

#include "base/memory.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

static const struct {
    char letter;
    int64_t ms;
    const char *word;
} time_units[] = {
    {'w', 7 * DAY_MS, NULL},    {'d', DAY_MS, "day"},       {'h', HOUR_MS, "hour"},
    {'m', MINUTE_MS, "minute"}, {'s', SECOND_MS, "second"},
};

enum status units_parse_count(const char *text, uint64_t min, uint64_t max, uint64_t *count)
{
    char *end;

    errno = 0;
    *count = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || errno || *count < min || *count > max)
        return fail(ST_USAGE, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64, text, min,
                    max);
    return ST_OK;
}

/* Reads digits with an optional fraction, and the spaces after them. No sign, exponent
 * or locale. */
static bool take_number(const char **text, long double *value)
{
    const char *at = *text;

    if (!isdigit((unsigned char)*at))
        return false;
    for (*value = 0; isdigit((unsigned char)*at); at++)
        *value = *value * 10 + (*at - '0');
    if (*at == '.' && isdigit((unsigned char)at[1]))
        for (long double scale = 10; isdigit((unsigned char)*++at);) {
            *value += (*at - '0') / scale;
            scale *= 10;
        }
    *text = at + strspn(at, " ");
    return true;
}

enum status units_parse_size(const char *text, uint64_t *bytes)
{
    static const char prefixes[] = "KMGTP";
    const char *at = text;
    long double value;

    if (take_number(&at, &value)) {
        const char *prefix = *at ? strchr(prefixes, toupper((unsigned char)*at)) : NULL;

        if (prefix) {
            value *= (long double)(UINT64_C(1) << (10 * (prefix - prefixes + 1)));
            at += strcasecmp(at + 1, "iB") == 0 ? 2 : 1;
        }
        if ((!*at || strcasecmp(at, "B") == 0) && value <= (long double)SIZE_BYTES_MAX) {
            *bytes = (uint64_t)value;
            return ST_OK;
        }
    }
    return fail(ST_USAGE, "'%s' is not a size; write it like 500M, 1.5G or 2 GiB", text);
}

static int64_t unit_ms(char letter)
{
    for (size_t i = 0; i < COUNT_OF(time_units); i++)
        if (time_units[i].letter == tolower((unsigned char)letter))
            return time_units[i].ms;
    return 0;
}

enum status units_parse_duration(const char *text, int64_t *ms)
{
    const char *at = text;
    long double total = 0, value;
    bool valid = strcmp(text, "0") == 0;

    while (!valid && take_number(&at, &value) && unit_ms(*at)) {
        total += value * (long double)unit_ms(*at++);
        at += strspn(at, " ");
        valid = !*at;
    }
    if (!valid || total > (long double)DURATION_MS_MAX)
        return fail(ST_USAGE, "'%s' is not a duration; write it like 0, 90s, 12h or 14d", text);
    *ms = (int64_t)(total + 0.5L);
    return ST_OK;
}

static const char *take_clock(const char *at, struct tm *parts, int64_t *fraction_ms)
{
    at = strptime(at, "%H:%M", parts);
    if (at && *at == ':')
        at = strptime(at, ":%S", parts);
    if (at && (*at == '.' || *at == ',') && isdigit((unsigned char)at[1]))
        for (int64_t scale = 100; isdigit((unsigned char)*++at); scale /= 10)
            *fraction_ms += (*at - '0') * scale;
    return at;
}

enum status units_parse_time(const char *text, int64_t *ms)
{
    struct tm parts = {.tm_isdst = -1};
    int64_t fraction_ms = 0;
    const char *at = strptime(text, "%Y-%m-%d", &parts);

    if (at && (toupper((unsigned char)*at) == 'T' || *at == ' '))
        at = take_clock(at + 1, &parts, &fraction_ms);

    bool zoned = at && *at;

    if (zoned)
        at = strptime(at, "%z", &parts);

    int day = parts.tm_mday;
    long offset = parts.tm_gmtoff;
    time_t seconds = zoned ? timegm(&parts) - offset : mktime(&parts);

    if (!at || *at || parts.tm_mday != day || parts.tm_year < 70)
        return fail(ST_USAGE,
                    "'%s' is not a time; write it like 2026-03-14 or 2026-03-14T09:30:00Z", text);
    *ms = (int64_t)seconds * SECOND_MS + fraction_ms;
    return ST_OK;
}

enum status units_parse_percent(const char *text, double *fraction)
{
    const char *at = text;
    long double value;

    if (!take_number(&at, &value) || value > 100 || (strcmp(at, "%") != 0 && (*at || value > 0)))
        return fail(ST_USAGE, "'%s' is not a percentage; write it like 5%%, up to 100%%", text);
    *fraction = (double)value / 100;
    return ST_OK;
}

enum status units_parse_flag(const char *text, bool *flag)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};

    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (strcasecmp(text, words[i]) == 0) {
            *flag = i % 2;
            return ST_OK;
        }
    return fail(ST_USAGE, "'%s' is neither true nor false", text);
}

static PRINTF_LIKE(1) struct phrase phrase_of(const char *format, ...)
{
    struct phrase phrase;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(phrase.text, sizeof phrase.text, format, arguments);
    va_end(arguments);
    return phrase;
}

struct phrase units_size(uint64_t bytes)
{
    const char *prefix = "KMGTPE";
    double value = (double)bytes / 1024;

    if (bytes < 1024)
        return phrase_of("%" PRIu64 " B", bytes);
    for (; value >= 1023.5; prefix++)
        value /= 1024;
    return phrase_of("%.*f %ciB", value < 99.95, value, *prefix);
}

struct phrase units_duration(int64_t ms)
{
    size_t i = 1;

    while (i + 1 < COUNT_OF(time_units) && ms < 2 * time_units[i].ms)
        i++;

    int64_t count = (MAX(ms, 0) + time_units[i].ms / 2) / time_units[i].ms;

    return phrase_of("%" PRId64 " %s%s", count, time_units[i].word, count == 1 ? "" : "s");
}

struct phrase units_exact_duration(int64_t ms)
{
    if (ms == 0)
        return phrase_of("0");
    for (size_t i = 1; i < COUNT_OF(time_units); i++)
        if (ms % time_units[i].ms == 0)
            return phrase_of("%" PRId64 "%c", ms / time_units[i].ms, time_units[i].letter);
    return phrase_of("%" PRId64 ".%03" PRId64 "s", ms / SECOND_MS, ms % SECOND_MS);
}

struct phrase units_local_time(int64_t ms)
{
    struct phrase phrase = {"an unknown time"};
    time_t seconds = (time_t)(ms / SECOND_MS);
    struct tm parts;

    if (localtime_r(&seconds, &parts))
        strftime(phrase.text, sizeof phrase.text, "%Y-%m-%d %H:%M:%S", &parts);
    return phrase;
}

struct phrase units_iso_time(int64_t seconds, uint32_t nanoseconds)
{
    char whole[32] = "1970-01-01T00:00:00";
    time_t when = (time_t)seconds;
    struct tm parts;

    if (gmtime_r(&when, &parts))
        strftime(whole, sizeof whole, "%Y-%m-%dT%H:%M:%S", &parts);
    if (nanoseconds == 0)
        return phrase_of("%sZ", whole);
    if (nanoseconds % 1000000 == 0)
        return phrase_of("%s.%03" PRIu32 "Z", whole, nanoseconds / 1000000);
    return phrase_of("%s.%09" PRIu32 "Z", whole, nanoseconds);
}

struct phrase units_iso_time_ms(int64_t ms)
{
    ms = MAX(ms, 0);
    return units_iso_time(ms / SECOND_MS, (uint32_t)(ms % SECOND_MS) * 1000000);
}
