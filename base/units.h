/* Sizes, durations and times, as people write them. A parser fails with ST_USAGE and an example. */
#pragma once

#include "base/env.h"

#define SIZE_BYTES_MAX (UINT64_C(1) << 60)
#define DURATION_MS_MAX (36500 * DAY_MS)
#define TIME_MS_MAX (INT64_C(1) << 48)

MUST_CHECK enum status units_parse_count(const char *text, uint64_t min, uint64_t max,
                                         uint64_t *count);
/* "500M", "1.5G", "2 GiB": powers of 1024. */
MUST_CHECK enum status units_parse_size(const char *text, uint64_t *bytes);
/* "0", "90s", "12h", "14d", "1h30m". */
MUST_CHECK enum status units_parse_duration(const char *text, int64_t *ms);
/* ISO 8601. Local time, unless it has a zone. */
MUST_CHECK enum status units_parse_time(const char *text, int64_t *ms);
/* "2.5%", as a fraction from 0 to 1. */
MUST_CHECK enum status units_parse_percent(const char *text, double *fraction);
MUST_CHECK enum status units_parse_flag(const char *text, bool *flag);

/* Returned by value, so that `units_size(n).text` can stand in a list of arguments. */
struct phrase {
    char text[64];
};

/* Rounded, for reading. */
struct phrase units_size(uint64_t bytes);
struct phrase units_duration(int64_t ms);
struct phrase units_local_time(int64_t ms);
/* Exact, for parsing again. */
struct phrase units_exact_duration(int64_t ms);
struct phrase units_iso_time(int64_t seconds, uint32_t nanoseconds);
struct phrase units_iso_time_ms(int64_t ms);
