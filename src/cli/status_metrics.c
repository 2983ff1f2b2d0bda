/* The overview in Prometheus's text format. */
#include "src/cli/status_view.h"

#include "base/memory.h"

#include <stdio.h>
#include <string.h>

struct metric {
    const char *name, *help;
    double value;
};

static void declare(const struct metric *metric)
{
    printf("# HELP kith_%s %s\n# TYPE kith_%s gauge\n", metric->name, metric->help, metric->name);
}

/* Names are printable UTF-8, so only these two characters need escaping. */
static void print_labelled(const struct metric *metric, const char *label, const char *value)
{
    printf("kith_%s{%s=\"", metric->name, label);
    for (; *value; value++)
        printf("%s%c", strchr("\"\\", *value) ? "\\" : "", *value);
    printf("\"} %.15g\n", metric->value);
}

static double seconds(int64_t ms)
{
    return (double)ms / SECOND_MS;
}

static void print_totals(const struct overview *overview)
{
    const struct health *health = &overview->health;
    const struct snapshots *snapshots = &overview->snapshots;
    const struct metric metrics[] = {
        {"survives", "Partners that can be lost; -1 if something is unreadable.", health->survives},
        {"needs_attention", "1 unless all is well.", overview->safety != SAFETY_SAFE},
        {"capacity_bytes", "What the partners' space holds, after parity.",
         (double)health->capacity_bytes},
        {"used_bytes", "What is stored, before parity.", (double)health->used_bytes},
        {"restore_seconds", "Estimated time to restore the newest snapshots.",
         (double)overview->restore_seconds},
        {"snapshots", "Snapshots that are kept.", (double)snapshots->count},
        {"last_snapshot_timestamp_seconds", "Time of the last snapshot.",
         snapshots->count ? seconds(snapshots->items[snapshots->count - 1].time_ms) : 0},
        {"last_complete_snapshot_timestamp_seconds", "Time of the last complete snapshot.",
         seconds(overview->complete_ms)},
        {"last_drill_timestamp_seconds", "Time of the last restore drill that succeeded.",
         seconds(overview->drilled_ms)},
    };
    const char *const states[] = {"complete", "incomplete", "unreadable"};
    const uint64_t counts[] = {health->complete, health->incomplete, health->unreadable};

    for (size_t i = 0; i < COUNT_OF(metrics); i++) {
        declare(&metrics[i]);
        printf("kith_%s %.15g\n", metrics[i].name, metrics[i].value);
    }
    declare(&(struct metric){"stripes", "Stripes by state.", 0});
    for (size_t i = 0; i < COUNT_OF(states); i++)
        print_labelled(&(struct metric){"stripes", NULL, (double)counts[i]}, "state", states[i]);
}

/* Has no name past the last. */
static struct metric partner_metric(const struct partner_health *partner,
                                    const struct usage *hosted, size_t index)
{
    const struct metric metrics[] = {
        {"partner_online", "1 if it answered when it was last called.", partner->online},
        {"partner_availability_ratio", "The share of pings that it answers.",
         partner->availability},
        {"partner_stored_bytes", "What it keeps for us.", (double)partner->usage.stored_bytes},
        {"partner_held_bytes", "What it has on hold for us.", (double)partner->usage.held_bytes},
        {"partner_quota_bytes", "What it gives us.", (double)partner->usage.quota_bytes},
        {"partner_hosted_bytes", "What we keep for it.", (double)hosted->stored_bytes},
        {"partner_damaged_blocks", "Its blocks that await repair.",
         (double)partner->damaged_blocks},
    };

    return index < COUNT_OF(metrics) ? metrics[index] : (struct metric){0};
}

/* A metric's samples must stand together. */
static void print_partners(const struct overview *overview)
{
    const struct health *health = &overview->health;

    for (size_t index = 0;
         health->partner_count && partner_metric(health->partners, overview->hosted, index).name;
         index++)
        for (size_t i = 0; i < health->partner_count; i++) {
            struct metric metric =
                partner_metric(&health->partners[i], &overview->hosted[i], index);

            if (i == 0)
                declare(&metric);
            print_labelled(&metric, "partner", health->partners[i].member->card.name);
        }
}

void status_print_metrics(const struct home *home, const struct overview *overview)
{
    struct metric metric = {"job_last_run_succeeded",
                            "1 if the job's last run made a complete snapshot.", 0};

    print_totals(overview);
    print_partners(overview);
    if (overview->jobs.count)
        declare(&metric);
    for (size_t i = 0; i < overview->jobs.count; i++) {
        struct job_log log = {0};

        job_log_load(home, &overview->jobs.items[i], &log);
        const struct job_run *last = job_log_last(&log);
        metric.value = last && last->outcome == JOB_SUCCEEDED;
        print_labelled(&metric, "name", overview->jobs.items[i].name);
        job_log_free(&log);
    }
}
