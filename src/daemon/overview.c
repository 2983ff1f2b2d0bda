/* Gathering the facts, and turning them into advice. */
#include "src/daemon/overview.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "src/daemon/alerts.h"
#include "src/daemon/hosted.h"
#include "src/daemon/notify.h"
#include "src/daemon/serve.h"
#include "src/snapshot/shrinkage.h"
#include "src/volume/volumes.h"
#include "store/disk/shipment.h"
#include "store/partner/bucket.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    SOURCES_NAMED_MAX = 5
};

const char *safety_name(enum safety safety)
{
    static const char *const names[] = {"none", "safe", "attention", "at-risk"};

    return names[safety];
}

void overview_free(struct overview *overview)
{
    free(overview->headline);
    free(overview->hosted);
    strings_free(&overview->advice);
    free(overview->concerns);
    health_free(&overview->health);
    snapshots_free(&overview->snapshots);
    jobs_free(&overview->jobs);
    *overview = (struct overview){0};
}

/* Makes a notice of the advice that was given last: the user should act on it. */
static void point_out(struct overview *overview, const char *topic, const char *subject)
{
    struct concern *concern = &overview->concerns[overview->advice.count - 1];

    snprintf(concern->topic, sizeof concern->topic, "%s", topic);
    snprintf(concern->subject, sizeof concern->subject, "%s", subject ? subject : "");
}

/* With a `warning_key`, it is worth sending unasked, and is pointed out under that topic. */
static PRINTF_LIKE(4) void advise(struct overview *overview, enum safety safety,
                                  const char *warning_key, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *text = memory_vprintf(format, arguments);
    va_end(arguments);

    overview->concerns =
        memory_grow(overview->concerns, overview->advice.count, sizeof *overview->concerns);
    strings_add(&overview->advice, text);
    if (warning_key) {
        struct concern *concern = &overview->concerns[overview->advice.count - 1];

        snprintf(concern->warning_key, sizeof concern->warning_key, "%s", warning_key);
        point_out(overview, warning_key, NULL);
    }
    overview->safety = MAX(overview->safety, safety);
    free(text);
}

static const struct member *first_with_standing(const struct health *health, enum standing standing)
{
    for (size_t i = 0; i < health->partner_count; i++)
        if (health->partners[i].member->standing == standing)
            return health->partners[i].member;
    return NULL;
}

/* Prune never lowers a stripe's margin, and a partner that is leaving still counts towards that.
 * Without a margin, giving one up would lose data. */
static void advise_on_width(struct overview *overview)
{
    const struct health *health = &overview->health;
    const struct member *leaving =
        health->survives > 0 ? first_with_standing(health, STANDING_LEAVING) : NULL;
    struct buffer other_way = {0};

    if (health->givers) {
        buffer_add_text(&other_way, ", or ");
        if (leaving)
            buffer_printf(
                &other_way,
                "if less margin will do, give up %s with `kith partner remove --lost` and ",
                leaving->card.name);
        buffer_printf(&other_way, "run `kith prune` to rewrite them for the %zu that there are",
                      health->givers);
    }
    advise(overview, SAFETY_ATTENTION, NULL,
           "There is nowhere to put the missing blocks of %" PRIu64
           " stripe%s, which need %u partner%s. Add a partner%s.",
           health->homeless, text_plural(health->homeless), health->widest,
           text_plural(health->widest), buffer_text(&other_way));
    buffer_free(&other_way);
}

static void advise_on_stripes(struct overview *overview)
{
    const struct health *health = &overview->health;
    const struct member *lost = first_with_standing(health, STANDING_LOST);

    if (health->survives < 0 && lost) {
        advise(overview, SAFETY_AT_RISK, NULL,
               "If %s, which was given up, still has its blocks, take it back with `kith partner "
               "set --keep`.",
               lost->card.name);
        point_out(overview, "abandoned", lost->card.name);
    }
    if (health->unreadable)
        advise(
            overview, SAFETY_AT_RISK, "lost",
            "Part of the backup cannot be read. Back up again, which sends what is lost; then "
            "`kith check` names the snapshots that cannot be mended, for `kith forget --prune`.");
    else if (health->survives < 0)
        advise(overview, SAFETY_AT_RISK, "lost",
               "The list of snapshots cannot be read. If a disk or friend with blocks of it is not "
               "among the partners, add it again.");
    else if (health->stripes && health->survives == 0)
        advise(overview, SAFETY_AT_RISK, "margin",
               "There is no margin left: losing one partner would lose data. %s",
               health->incomplete > health->homeless
                   ? "Bring the partners online and run `kith clean`."
                   : "Add a partner.");
    if (health->homeless && health->widest > health->givers)
        advise_on_width(overview);
    else if (health->homeless)
        advise(overview, SAFETY_ATTENTION, NULL,
               "There is nowhere to put the missing blocks of %" PRIu64
               " stripe%s: the partners that lack them are full or long away. Add a partner, ask "
               "for more space, or free some with `kith forget --prune`.",
               health->homeless, text_plural(health->homeless));
    else if (health->incomplete)
        advise(overview, SAFETY_SAFE, NULL,
               "Blocks are missing from %" PRIu64 " stripe%s. %s when the partners are online.",
               health->incomplete, text_plural(health->incomplete),
               overview->daemon_runs ? "The cleaner makes them" : "Run `kith clean`");
    if (health->homeless)
        point_out(overview, "homeless", NULL);
    if (health->shape_problem.status != ST_OK && (health->givers || !health->partner_count)) {
        advise(overview, SAFETY_ATTENTION, NULL, "Cannot back up: %s.", health->shape_problem.text);
        if (health->givers)
            point_out(overview, "shape", NULL);
    }
    if (health->capacity_bytes && health->used_bytes > health->capacity_bytes / 10 * 9)
        advise(overview, SAFETY_ATTENTION, "space",
               "Space is nearly used up. Keep fewer snapshots, or ask for more.");
}

/* A server whose disk is not mounted can answer in the same way, so no block counts as lost
 * (invariant 8). But this is no outage to wait out. */
static void advise_on_marker(struct overview *overview, const struct partner_health *partner)
{
    const struct member *member = partner->member;

    if (member->card.kind != PARTNER_BUCKET || member->standing != STANDING_ACTIVE ||
        strcmp(partner->why_away, BUCKET_EMPTIED) != 0)
        return;

    char *warning_key = memory_printf("emptied-%.16s", key_in_hex(member->card.key.bytes).text);

    advise(overview, SAFETY_ATTENTION, warning_key,
           "%s answers, but seems to have been emptied, so the backup may be less safe than it "
           "looks. If the objects are gone, use `kith partner remove --lost`.",
           member->card.name);
    point_out(overview, "emptied", member->card.name);
    free(warning_key);
}

static void advise_on_partners(struct overview *overview, const struct home *home)
{
    bool hosts = false, shelf_is_away = false;

    overview->hosted = memory_zeroed(overview->health.partner_count, sizeof *overview->hosted);
    for (size_t i = 0; i < overview->health.partner_count; i++) {
        const struct partner_health *partner = &overview->health.partners[i];
        const struct member *member = partner->member;

        hosts |= member->we_give.space_bytes > 0;
        if (hosted_usage(home, member, &overview->hosted[i]) != ST_OK &&
            member->we_give.space_bytes && !shelf_is_away) {
            advise(
                overview, SAFETY_ATTENTION, "shelf",
                "The shelf is unavailable (%s). If its disk was replaced, run `kith shelf reset`.",
                status_text());
            shelf_is_away = true;
        }
        if (partner->past_grace && member->standing == STANDING_ACTIVE &&
            partner->usage.quota_bytes) {
            advise(overview, SAFETY_ATTENTION, NULL,
                   "%s has been away for %s. If it is not coming back, use `kith partner remove "
                   "--lost`.",
                   member->card.name,
                   units_duration(env_wall_ms(home->env) - partner->away_since_ms).text);
            point_out(overview, "away", member->card.name);
        }
        advise_on_marker(overview, partner);
        if (shipment_is_under_way(home, &member->card.key)) {
            advise(overview, SAFETY_ATTENTION, NULL,
                   "%s's blocks go to a disk, and count as safe only once %s has run `kith shelf "
                   "import`; then run `kith partner ship %s --done`.",
                   member->card.name, member->card.name, member->card.name);
            point_out(overview, "shipment", member->card.name);
        }
        if (partner->damaged_blocks)
            advise(overview, SAFETY_SAFE, NULL,
                   "%s holds %" PRIu64 " damaged block%s, which the cleaner will replace.",
                   member->card.name, partner->damaged_blocks,
                   text_plural(partner->damaged_blocks));
    }
    if (!overview->daemon_runs && (hosts || overview->jobs.count))
        advise(overview, SAFETY_ATTENTION, NULL, "`kith serve` is not running, so %s.",
               hosts ? "partners cannot reach their backups" : "jobs do not run");
}

static bool some_job_runs(const struct jobs *jobs)
{
    for (size_t i = 0; i < jobs->count; i++)
        if (!jobs->items[i].paused)
            return true;
    return false;
}

/* `job` is NULL unless it is of one of ours. */
static void advise_on_latest(struct overview *overview, const struct snapshot *snapshot,
                             const struct job *job)
{
    enum snapshot_state state = snapshot->state;
    char *whose = job ? memory_printf(" of the job '%s'", job->name) : memory_string("");
    struct strings vanished = {0};
    struct buffer names = {0};

    if (state == SNAPSHOT_SUSPECT) {
        shrinkage_name_vanished(&overview->snapshots, snapshot, &vanished);
        strings_join(&vanished, " and ", &names);
        advise(overview, SAFETY_ATTENTION, NULL,
               "The last snapshot%s is suspect: %s had all but vanished.", whose,
               vanished.count && vanished.count <= SOURCES_NAMED_MAX ? buffer_text(&names)
                                                                     : "a source");
    } else if (state == SNAPSHOT_PARTIAL) {
        advise(overview, SAFETY_ATTENTION, NULL,
               "The last snapshot%s is partial: some files could not be read.", whose);
    }
    if (state != SNAPSHOT_COMPLETE)
        point_out(overview, job && state == SNAPSHOT_SUSPECT ? "suspect" : "snapshot",
                  job ? job->name : NULL);
    buffer_free(&names);
    strings_free(&vanished);
    free(whose);
}

static void advise_on_job(struct overview *overview, const struct home *home, const struct job *job)
{
    struct job_log log = {0};

    job_log_load(home, job, &log);

    const struct job_run *last = job_log_last(&log);
    int64_t complete_ms = log.since_ms, now_ms = env_wall_ms(home->env);
    char *warning_key = memory_printf("overdue-%" PRIx64, checksum_of(bytes_of_text(job->name), 0));

    for (size_t i = 0; i < overview->snapshots.count; i++) {
        const struct snapshot *snapshot = &overview->snapshots.items[i];

        if (snapshot->state == SNAPSHOT_COMPLETE && !strcmp(snapshot->job, job->name) &&
            snapshot->time_ms <= now_ms)
            complete_ms = MAX(complete_ms, snapshot->time_ms);
    }
    overview->drilled_ms = MAX(overview->drilled_ms, log.drilled_ms);
    if (job->paused) {
        advise(overview, SAFETY_ATTENTION, NULL,
               "The job '%s' is paused; `kith job resume` starts it again.", job->name);
        if (some_job_runs(&overview->jobs)) /* Otherwise the whole state says so. */
            point_out(overview, "paused", job->name);
    } else if (now_ms - complete_ms >= home->settings.overdue_ms) {
        advise(overview, SAFETY_ATTENTION, warning_key,
               "The job '%s' has made no complete snapshot for %s.", job->name,
               units_duration(now_ms - complete_ms).text);
        point_out(overview, "overdue", job->name);
    }
    if (last && last->outcome != JOB_SUCCEEDED)
        advise(overview, SAFETY_ATTENTION, NULL, "The last run of the job '%s' is marked %s: %s",
               job->name, job_outcome_name(last->outcome), last->message);
    if (last && last->outcome == JOB_FAILED && !log.started) /* Otherwise it is to go on. */
        point_out(overview, "run", job->name);
    job_log_free(&log);
    free(warning_key);
}

static void advise_on_volume(void *context, const struct volume_report *report)
{
    struct overview *overview = context;
    const char *name = report->volume->name;
    enum outage outage = report->state == VOLUME_SERVING ? report->bulletin.outage : OUTAGE_AWAY;
    static const char *const remedies[] = {
        [OUTAGE_AWAY] = ", until it is served with the partners there",
        [OUTAGE_FULL] = ": the partners are full. Free some space, or ask for more",
        [OUTAGE_OTHER] = "; `kith volume serve` has said why",
    };

    overview->volumes += report->state != VOLUME_UNFINISHED;
    if (report->state == VOLUME_UNFINISHED)
        advise(overview, SAFETY_ATTENTION, NULL,
               "The first copy of volume %s is not finished; `kith volume add` goes on with it.",
               name);
    else if (report->state == VOLUME_STALE)
        advise(overview, SAFETY_SAFE, NULL,
               "Volume %s is held by %s; `kith volume failback %s` takes it back.", name,
               report->volume->machine, name);
    else if (outage != OUTAGE_NONE && report->bulletin.backlog_bytes)
        advise(overview, SAFETY_ATTENTION, NULL, "Up to %s of volume %s is only in its image%s.",
               units_size(report->bulletin.backlog_bytes).text, name, remedies[outage]);
}

static void advise_on_snapshots(struct overview *overview, const struct home *home)
{
    const struct snapshots *snapshots = &overview->snapshots;
    const struct snapshot *last = snapshots->count ? &snapshots->items[snapshots->count - 1] : NULL;
    bool is_of_a_job = false;

    for (size_t i = 0; i < overview->jobs.count; i++) {
        const struct job *job = &overview->jobs.items[i];
        const struct snapshot *latest =
            snapshots_last_of_job(snapshots, job->name, home->settings.name);

        if (latest)
            advise_on_latest(overview, latest, job);
        is_of_a_job |= latest == last;
    }
    if (last && !is_of_a_job)
        advise_on_latest(overview, last, NULL);
    if (last && !overview->jobs.count &&
        env_wall_ms(home->env) - last->time_ms >= home->settings.overdue_ms) {
        advise(overview, SAFETY_ATTENTION, NULL,
               "The last snapshot is %s old, and no job makes new ones.",
               units_duration(env_wall_ms(home->env) - last->time_ms).text);
        point_out(overview, "idle", NULL);
    }
}

static void advise_on_kit(struct overview *overview)
{
    const struct kit_standing *kit = &overview->kit;
    bool names_too_few = 2 * kit->named <= kit->partners;

    if (!kit->printed && kit->partners)
        advise(
            overview, SAFETY_ATTENTION, NULL,
            "Print the recovery kit: `kith kit`. Without it the backup is lost with this machine.");
    else if (kit->named < kit->partners)
        advise(overview, names_too_few ? SAFETY_ATTENTION : SAFETY_SAFE, NULL,
               "The printed kit is stale: it leads to %zu of the %zu partners. Print a new one "
               "with `kith kit`.",
               kit->named, kit->partners);
    if (kit->partners && names_too_few &&
        (overview->snapshots.count || overview->jobs.count || overview->volumes))
        point_out(overview, "kit", NULL);
}

static void advise_on_home(struct overview *overview, const struct home *home)
{
    struct strings alerts = {0};
    char *unheard = notify_trouble(home);

    if (unheard)
        advise(overview, SAFETY_ATTENTION, NULL, "%s", unheard);
    free(unheard);
    if (home_check_writable(home) != ST_OK) {
        advise(overview, SAFETY_ATTENTION, NULL, "Note that %s.", status_text());
        point_out(overview, "pinned", NULL);
    }
    alerts_list(home, &alerts);
    for (size_t i = 0; i < alerts.count; i++) {
        char *warning_key =
            memory_printf("alert-%" PRIx64, checksum_of(bytes_of_text(alerts.items[i]), 0));

        advise(overview, SAFETY_ATTENTION, warning_key, "%s.", alerts.items[i]);
        free(warning_key);
    }
    strings_free(&alerts);
}

static char *headline_of(const struct overview *overview)
{
    int survives = overview->health.survives;

    if (overview->safety == SAFETY_NONE)
        return memory_string("Not safe yet: nothing is backed up.");
    if (survives < 0)
        return memory_string("NOT SAFE: part of the backup cannot be restored.");
    if (survives == 0)
        return memory_string(
            "At risk: the backup can be restored, but survives the loss of no partner.");
    return memory_printf("%s: the backup survives the loss of any %d partner%s.",
                         overview->safety == SAFETY_SAFE ? "Safe" : "Safe, but needs attention",
                         survives, text_plural((uint64_t)survives));
}

/* For the newest snapshot of each set of sources, which compression may make smaller still. */
static void estimate_restore(struct overview *overview)
{
    const struct snapshots *snapshots = &overview->snapshots;
    uint64_t bytes = 0;

    for (size_t i = 0; i < snapshots->count; i++)
        bytes += snapshots_is_current(snapshots, i) ? snapshots->items[i].total.bytes : 0;
    if (overview->health.restore_rate > 0)
        overview->restore_seconds = (int64_t)ceil((double)MIN(bytes, overview->health.used_bytes) /
                                                  overview->health.restore_rate);
}

static int64_t newest_complete_ms(const struct snapshots *snapshots)
{
    for (size_t i = snapshots->count; i-- > 0;)
        if (snapshots->items[i].state == SNAPSHOT_COMPLETE)
            return snapshots->items[i].time_ms;
    return 0;
}

static uint64_t shelf_free_bytes(const struct home *home)
{
    char *shelf = home_shelf(home);
    uint64_t bytes = folder_free_bytes(shelf);

    free(shelf);
    return bytes;
}

enum status overview_take(struct disk *disk, struct overview *out)
{
    const struct home *home = disk_home(disk);
    enum status st = health_assess(disk, &out->health);

    if (st == ST_OK)
        st = snapshots_load(disk, &out->snapshots);
    if (st != ST_OK)
        return st;
    out->safety = SAFETY_SAFE;
    out->kit = kit_standing(home);
    out->daemon_runs = serve_is_running(home);
    out->shelf_free_bytes = shelf_free_bytes(home);
    out->complete_ms = newest_complete_ms(&out->snapshots);
    estimate_restore(out);
    advise_on_stripes(out);
    if (jobs_parse(home->settings.text, &out->jobs) != ST_OK) {
        advise(out, SAFETY_ATTENTION, "jobs", "No job runs until this is mended: %s.",
               status_text());
        jobs_free(&out->jobs);
    }
    for (size_t i = 0; i < out->jobs.count; i++)
        advise_on_job(out, home, &out->jobs.items[i]);
    st = volumes_report(disk, advise_on_volume, out);
    advise_on_partners(out, home);
    advise_on_snapshots(out, home);
    advise_on_kit(out);
    advise_on_home(out, home);
    if (!out->snapshots.count && !out->volumes &&
        (out->health.stripes || out->health.survives >= 0))
        out->safety = SAFETY_NONE;
    out->headline = headline_of(out);
    return st;
}
