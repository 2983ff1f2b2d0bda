/* The overview for programs. Fields are only ever added. */
#include "src/cli/status_view.h"

#include "base/units.h"
#include "src/cli/summary.h"

#include <stdio.h>

static json_t *json_of_partner(const struct partner_health *partner, const struct usage *hosted)
{
    const struct member *member = partner->member;
    const struct usage *usage = &partner->usage;

    return json_pack(
        "{so ss ss sb so so sI sI sI sI sI sI sI sI sI sf sf sI sI sI}", "name",
        json_of_text(member->card.name), "kind", partner_kind_name(member->card.kind), "state",
        status_partner_state(partner), "online", partner->online, "last_seen",
        json_of_time(partner->seen_ms), "routes", json_of_strings(&member->card.routes),
        "stored_bytes", JSON_INT(usage->stored_bytes), "quota_bytes", JSON_INT(usage->quota_bytes),
        "held_bytes", JSON_INT(usage->held_bytes), "hold_seconds",
        JSON_INT(usage->hold_ms / SECOND_MS), "frees_in_seconds",
        JSON_INT(usage->frees_in_ms / SECOND_MS), "hosted_bytes", JSON_INT(hosted->stored_bytes),
        "hosted_quota_bytes", JSON_INT(hosted->quota_bytes), "hosted_held_bytes",
        JSON_INT(hosted->held_bytes), "hosted_hold_seconds", JSON_INT(hosted->hold_ms / SECOND_MS),
        "availability", partner->availability, "weight", partner->weight, "upload_rate",
        JSON_INT(partner->upload_rate), "download_rate", JSON_INT(partner->download_rate),
        "damaged_blocks", JSON_INT(partner->damaged_blocks));
}

json_t *status_partners_json(const struct overview *overview)
{
    json_t *partners = json_array();

    for (size_t i = 0; i < overview->health.partner_count; i++)
        json_array_append_new(partners,
                              json_of_partner(&overview->health.partners[i], &overview->hosted[i]));
    return partners;
}

json_t *status_run_json(const struct job_run *run)
{
    return json_pack("{so so ss so so sI}", "began", json_of_time(run->began_ms), "ended",
                     json_of_time(run->ended_ms), "outcome", job_outcome_name(run->outcome),
                     "snapshot_id", *run->snapshot ? json_of_text(run->snapshot) : json_null(),
                     "message", json_of_text(run->message), "bytes_sent",
                     JSON_INT(run->bytes_sent));
}

static json_t *json_of_commands(const struct job *job)
{
    json_t *commands = json_of_strings(&job->before);
    struct buffer words = {0};

    strings_join(&job->words, " ", &words);
    if (job->saves_output)
        json_array_append_new(commands, json_of_text(buffer_text(&words)));
    buffer_free(&words);
    for (size_t i = 0; i < job->after.count; i++)
        json_array_append_new(commands, json_of_text(job->after.items[i]));
    return commands;
}

json_t *status_jobs_json(const struct home *home, const struct jobs *jobs)
{
    json_t *all = json_array();

    for (const struct job *job = jobs->items; job && job < jobs->items + jobs->count; job++) {
        struct job_log log = {0};
        char at[32];

        job_log_load(home, job, &log);
        const struct job_run *last = job_log_last(&log);
        snprintf(at, sizeof at, "%02d:%02d", job->minute / 60, job->minute % 60);
        json_array_append_new(
            all,
            json_pack("{so ss sb so so sb so so so}", "name", json_of_text(job->name), "at", at,
                      "paused", job->paused, "paths", json_of_strings(&job->paths), "exact_paths",
                      json_of_exact_paths(&job->paths), "has_lists", job_has_lists(job), "commands",
                      json_of_commands(job), "last_drill", json_of_time(log.drilled_ms), "last_run",
                      last ? status_run_json(last) : json_null()));
        job_log_free(&log);
    }
    return all;
}

static json_t *json_of_margins(const struct health *health)
{
    json_t *margins = json_array();

    for (int i = 0; i < MARGINS; i++) {
        if (!health->margins[i])
            continue;

        json_t *blocks = json_array();

        for (size_t j = 0; j < health->partner_count; j++)
            json_array_append_new(blocks, json_integer(JSON_INT(health->partners[j].blocks[i])));
        json_array_append_new(margins, json_pack("{si sI so}", "margin", i - 1, "stripes",
                                                 JSON_INT(health->margins[i]), "blocks", blocks));
    }
    return margins;
}

static json_t *json_of_notices(const struct overview *overview)
{
    json_t *all = json_array();

    for (size_t i = 0; i < overview->advice.count; i++) {
        const char *topic = overview->concerns[i].topic, *subject = overview->concerns[i].subject;

        if (*topic)
            json_array_append_new(all, json_pack("{ss++ so so}", "key", topic, *subject ? "-" : "",
                                                 subject, "subject",
                                                 *subject ? json_of_text(subject) : json_null(),
                                                 "text", json_of_text(overview->advice.items[i])));
    }
    return all;
}

static json_t *json_of_the_machine(const struct home *home, const struct overview *overview)
{
    uint64_t offer_bytes;
    bool offers = units_parse_size(home->settings.offer, &offer_bytes) == ST_OK;

    return json_pack("{so so sI so so}", "name", json_of_text(home->settings.name), "offer_bytes",
                     offers ? json_integer(JSON_INT(offer_bytes)) : json_null(), "shelf_free_bytes",
                     JSON_INT(overview->shelf_free_bytes), "notices", json_of_notices(overview),
                     "margins", json_of_margins(&overview->health));
}

json_t *status_json(const struct home *home, const struct overview *overview)
{
    const struct health *health = &overview->health;
    const struct snapshots *snapshots = &overview->snapshots;
    json_t *stripes = json_pack(
        "{sI sI sI sI}", "total", JSON_INT(health->stripes), "complete", JSON_INT(health->complete),
        "incomplete", JSON_INT(health->incomplete), "unreadable", JSON_INT(health->unreadable));
    json_t *shape = json_pack("{si si si}", "data", health->shape.data, "parity",
                              health->shape.parity, "quorum", health->shape.quorum);
    json_t *status = json_pack(
        "{ss so so si sI sI sI so so sI so so sb sb sb so so}", "safety",
        safety_name(overview->safety), "headline", json_of_text(overview->headline), "advice",
        json_of_strings(&overview->advice), "survives", health->survives, "capacity_bytes",
        JSON_INT(health->capacity_bytes), "used_bytes", JSON_INT(health->used_bytes),
        "restore_seconds", JSON_INT(overview->restore_seconds), "stripes", stripes, "shape", shape,
        "snapshots", JSON_INT(snapshots->count), "last_snapshot",
        snapshots->count ? json_of_snapshot(&snapshots->items[snapshots->count - 1]) : json_null(),
        "last_drill", json_of_time(overview->drilled_ms), "kit_printed", overview->kit.printed,
        "kit_stale", overview->kit.printed && overview->kit.named < overview->kit.partners,
        "daemon_running", overview->daemon_runs, "jobs", status_jobs_json(home, &overview->jobs),
        "partners", status_partners_json(overview));

    json_object_update_new(status, json_of_the_machine(home, overview));
    return status;
}
