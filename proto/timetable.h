/* A limit on bytes a second that depends on the time of day, as the user writes it. */
#pragma once

#include "base/status.h"

#include <stddef.h>
#include <stdint.h>

enum {
    TIMETABLE_PERIODS_MAX = 24
};

/* The first period that has the time of day counts. Zeroed means no limit. */
struct timetable {
    size_t count;
    struct {
        int from_minute, minutes;
        uint64_t rate; /* 0 is no limit. */
    } periods[TIMETABLE_PERIODS_MAX];
};

/* "500K", or "08:00-23:00 500K, 4M". ST_USAGE with an example otherwise. */
MUST_CHECK enum status timetable_parse(const char *text, struct timetable *out);
/* Bytes a second at that moment, by local time. 0 is no limit. */
uint64_t timetable_rate(const struct timetable *timetable, int64_t wall_ms);
