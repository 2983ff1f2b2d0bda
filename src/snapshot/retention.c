/* Applying a policy, group by group, from the newest snapshot back. */
#include "src/snapshot/retention.h"

#include "base/memory.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static const struct {
    const char *format, *counted, *within;
} periods[] = {
    [PERIOD_ANY] = {"", "last snapshot", "within"},
    [PERIOD_HOUR] = {"%Y-%m-%d %H", "hourly snapshot", "hourly within"},
    [PERIOD_DAY] = {"%Y-%m-%d", "daily snapshot", "daily within"},
    [PERIOD_WEEK] = {"%G-%V", "weekly snapshot", "weekly within"},
    [PERIOD_MONTH] = {"%Y-%m", "monthly snapshot", "monthly within"},
    [PERIOD_YEAR] = {"%Y", "yearly snapshot", "yearly within"},
};

enum status calendar_span_parse(const char *text, struct calendar_span *out)
{
    const char *at = text;

    *out = (struct calendar_span){0};
    while (isdigit((unsigned char)*at)) {
        char *end;
        unsigned long count = strtoul(at, &end, 10);

        end += strspn(end, " ");

        int unit = tolower((unsigned char)*end);
        int *field = unit == 'y'   ? &out->years
                     : unit == 'm' ? &out->months
                     : unit == 'h' ? &out->hours
                                   : &out->days;

        if (!unit || !strchr("ymwdh", unit) || count > 100000 || *field > 1000000)
            break;
        *field += (int)count * (unit == 'w' ? 7 : 1);
        at = end + 1 + strspn(end + 1, " ");
    }
    if (*at || at == text)
        return fail(
            ST_USAGE,
            "'%s' is not a span of time; write it like 12h, 30d, 6m or 1y6m, where m is months",
            text);
    return ST_OK;
}

static bool span_is_empty(const struct calendar_span *span)
{
    return !span->years && !span->months && !span->days && !span->hours;
}

static bool has_periods(const struct policy *policy)
{
    for (size_t i = 0; i < PERIOD_COUNT; i++)
        if (policy->counts[i] || !span_is_empty(&policy->within[i]))
            return true;
    return false;
}

bool policy_is_empty(const struct policy *policy)
{
    return !has_periods(policy) && !policy->tags.count;
}

enum status policy_check_keeps_some(const struct policy *policy)
{
    if (policy_is_empty(policy))
        return fail(ST_USAGE,
                    "nothing was removed: this policy would keep no snapshot; name snapshots, or "
                    "give --keep-last, --keep-daily or the like a number above 0");
    return ST_OK;
}

static struct tm local_parts(int64_t time_ms)
{
    time_t seconds = (time_t)(time_ms / SECOND_MS);
    struct tm parts = {0};

    localtime_r(&seconds, &parts);
    return parts;
}

static int64_t span_before(int64_t time_ms, const struct calendar_span *span)
{
    struct tm parts = local_parts(time_ms);

    parts.tm_year -= span->years;
    parts.tm_mon -= span->months;
    parts.tm_mday -= span->days;
    parts.tm_isdst = -1;
    return (int64_t)mktime(&parts) * SECOND_MS + time_ms % SECOND_MS - span->hours * HOUR_MS;
}

/* The members of one group, newest first. */
struct group {
    const struct snapshots *snapshots;
    struct verdict *verdicts;
    size_t *members;
    size_t count;
};

struct rule {
    enum period period;
    int64_t count, after_ms;
    const char *reason;
};

static void keep(struct verdict *verdict, const char *reason)
{
    verdict->kept = true;
    strings_add(&verdict->reasons, reason);
}

/* The rule is run once over the sound snapshots, for them, and once over all, for the depleted. */
static void apply_rule(const struct group *group, struct rule rule, bool for_depleted)
{
    char last[32] = "", period[sizeof last];

    for (size_t i = 0; i < group->count && rule.count; i++) {
        const struct snapshot *snapshot = &group->snapshots->items[group->members[i]];
        struct tm parts = local_parts(snapshot->time_ms);

        if ((snapshot->depleted && !for_depleted) || snapshot->time_ms <= rule.after_ms)
            continue;
        if (strftime(period, sizeof period, periods[rule.period].format, &parts) > 0 &&
            strcmp(period, last) == 0)
            continue;
        memcpy(last, period, sizeof last);
        rule.count -= rule.count != KEEP_UNLIMITED;
        if (snapshot->depleted == for_depleted)
            keep(&group->verdicts[group->members[i]], rule.reason);
    }
}

/* One that is dated in the future would make all the others look old. */
static int64_t newest_time(const struct group *group, int64_t now_ms, bool of_depleted_too)
{
    int64_t newest_ms = 0;

    for (size_t i = 0; i < group->count; i++) {
        const struct snapshot *snapshot = &group->snapshots->items[group->members[i]];

        if (snapshot->time_ms <= now_ms && (of_depleted_too || !snapshot->depleted))
            newest_ms = MAX(newest_ms, snapshot->time_ms);
    }
    return newest_ms;
}

static int soundness(const struct snapshot *snapshot)
{
    return snapshot->state == SNAPSHOT_COMPLETE ? 2 : !snapshot->depleted;
}

/* The newest complete snapshot stays, and where there is none, the best that there is. */
static void keep_best(const struct group *group)
{
    const struct snapshot *all = group->snapshots->items;
    size_t best = group->members[0];

    for (size_t i = 1; i < group->count; i++)
        if (soundness(&all[group->members[i]]) > soundness(&all[best]))
            best = group->members[i];
    if (!group->verdicts[best].kept)
        keep(&group->verdicts[best], all[best].state == SNAPSHOT_COMPLETE
                                         ? "newest complete snapshot"
                                         : "best snapshot of its sources");
}

static void apply_to_group(const struct policy *policy, const struct group *group, int64_t now_ms)
{
    for (int for_depleted = 0; for_depleted <= 1; for_depleted++)
        for (enum period period = PERIOD_ANY; period < PERIOD_COUNT; period++) {
            const struct calendar_span *span = &policy->within[period];
            int64_t after_ms = span_before(newest_time(group, now_ms, for_depleted), span);

            apply_rule(
                group,
                (struct rule){period, policy->counts[period], INT64_MIN, periods[period].counted},
                for_depleted);
            if (!span_is_empty(span))
                apply_rule(group,
                           (struct rule){period, KEEP_UNLIMITED, after_ms, periods[period].within},
                           for_depleted);
        }
    for (size_t i = 0; i < group->count; i++)
        if (snapshot_has_tags(&group->snapshots->items[group->members[i]], &policy->tags))
            keep(&group->verdicts[group->members[i]], "has tags");
    keep_best(group);
}

static bool same_tags(const struct snapshot *a, const struct snapshot *b)
{
    for (size_t i = 0; i < a->tags.count; i++)
        if (!strings_contain(&b->tags, a->tags.items[i]))
            return false;
    return a->tags.count == b->tags.count;
}

static bool same_group(unsigned grouping, const struct snapshot *a, const struct snapshot *b)
{
    return (!(grouping & GROUP_BY_HOST) || strcmp(a->host, b->host) == 0) &&
           (!(grouping & GROUP_BY_PATHS) || snapshot_same_paths(a, b)) &&
           (!(grouping & GROUP_BY_TAGS) || same_tags(a, b));
}

static enum status check_policy(const struct policy *policy, const struct snapshot_filter *filter,
                                const struct snapshots *snapshots)
{
    bool any = false;

    if (policy_check_keeps_some(policy) != ST_OK)
        return ST_USAGE;
    for (size_t i = 0; i < policy->tags.count; i++) {
        struct strings one = {&policy->tags.items[i], 1};
        bool found = false;

        for (size_t j = 0; j < snapshots->count; j++)
            found |= snapshot_has_tags(&snapshots->items[j], &one) &&
                     (has_periods(policy) || snapshot_matches(&snapshots->items[j], filter));
        if (!found)
            return fail(ST_USAGE,
                        "nothing was removed: no snapshot has the tag '%s'; is it mistyped?",
                        one.items[0]);
    }
    for (size_t i = 0; i < snapshots->count; i++)
        any |= snapshot_matches(&snapshots->items[i], filter);
    if (!any && (filter->tags.count || filter->paths.count || filter->hosts.count))
        return fail(
            ST_USAGE,
            "nothing was removed: no snapshot has that tag, path and host; is one mistyped?");
    return ST_OK;
}

enum status policy_apply(const struct policy *policy, const struct snapshot_filter *filter,
                         const struct snapshots *snapshots, int64_t now_ms,
                         struct verdict *verdicts)
{
    struct group group = {snapshots, verdicts, memory_zeroed(snapshots->count, sizeof(size_t)), 0};
    enum status st = check_policy(policy, filter, snapshots);

    for (size_t newest = snapshots->count; st == ST_OK && newest > 0; newest--) {
        const struct snapshot *leader = &snapshots->items[newest - 1];

        if (verdicts[newest - 1].considered || !snapshot_matches(leader, filter))
            continue;
        group.count = 0;
        for (size_t i = newest; i > 0; i--)
            if (snapshot_matches(&snapshots->items[i - 1], filter) &&
                same_group(policy->grouping, leader, &snapshots->items[i - 1])) {
                group.members[group.count++] = i - 1;
                verdicts[i - 1].considered = true;
            }
        apply_to_group(policy, &group, now_ms);
    }
    free(group.members);
    return st;
}
