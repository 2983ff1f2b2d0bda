/* Which snapshots a policy keeps. The flags are restic's, and so are their meanings, with two more
 * rules: a suspect snapshot pushes no sound one out, and the newest complete one always stays. */
#pragma once

#include "src/snapshot/snapshot.h"

enum period {
    PERIOD_ANY, /* Each snapshot is a period of its own. */
    PERIOD_HOUR,
    PERIOD_DAY,
    PERIOD_WEEK,
    PERIOD_MONTH,
    PERIOD_YEAR,
    PERIOD_COUNT,
};

#define KEEP_UNLIMITED INT64_MAX

/* A stretch of the calendar, such as "1y6m": here m is months. Zeroed means none. */
struct calendar_span {
    int years, months, days, hours;
};

enum grouping {
    GROUP_BY_HOST = 1,
    GROUP_BY_PATHS = 2,
    GROUP_BY_TAGS = 4,
};

/* Zeroed keeps nothing, and is refused. */
struct policy {
    int64_t counts[PERIOD_COUNT]; /* The last snapshot of this many periods that have one. */
    struct calendar_span within[PERIOD_COUNT]; /* The same for the periods this near the newest. */
    struct strings tags;                       /* As in a filter. */
    unsigned grouping;                         /* It applies to each group apart. */
};

MUST_CHECK enum status calendar_span_parse(const char *text, struct calendar_span *out);
bool policy_is_empty(const struct policy *policy);
/* ST_USAGE if it is empty. */
MUST_CHECK enum status policy_check_keeps_some(const struct policy *policy);

struct verdict {
    bool considered; /* It passes the filter. */
    bool kept;
    struct strings reasons; /* For keeping it. */
};

/* Fills in a verdict for each snapshot. ST_USAGE, having decided nothing, if the policy is empty or
 * names a tag that no snapshot has: either is more likely a slip than a wish to lose everything. */
MUST_CHECK enum status policy_apply(const struct policy *policy,
                                    const struct snapshot_filter *filter,
                                    const struct snapshots *snapshots, int64_t now_ms,
                                    struct verdict *verdicts);
