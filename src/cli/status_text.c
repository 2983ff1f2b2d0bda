/* The overview for people. */
#include "src/cli/status_view.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/cli/table.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

const char *status_partner_state(const struct partner_health *partner)
{
    const struct member *member = partner->member;

    if (member->standing == STANDING_GONE || !member->card.routes.count)
        return "guest";
    if (member->standing != STANDING_ACTIVE)
        return standing_name(member->standing);
    return partner->online ? "online" : partner->away_since_ms ? "offline" : "not-called";
}

static char *space_text(const struct usage *usage)
{
    if (!usage->quota_bytes && !usage->stored_bytes && !usage->held_bytes)
        return memory_string("-");
    if (usage->quota_bytes > SIZE_BYTES_MAX / 2)
        return memory_printf("%s, no limit",
                             units_size(usage->stored_bytes + usage->held_bytes).text);
    return memory_printf("%s of %s", units_size(usage->stored_bytes + usage->held_bytes).text,
                         units_size(usage->quota_bytes).text);
}

static char *rate_text(double rate)
{
    return rate > 0 ? memory_printf("%s/s", units_size((uint64_t)rate).text) : memory_string("-");
}

static void add_partner_row(struct table *table, const struct partner_health *partner,
                            const struct usage *hosted, bool with_routes)
{
    const struct card *card = &partner->member->card;
    char *cells[] = {space_text(&partner->usage), space_text(hosted),
                     rate_text(partner->upload_rate), rate_text(partner->download_rate),
                     memory_printf("%.0f%%", 100 * partner->availability)};
    struct buffer routes = {0};

    if (with_routes)
        strings_join(&card->routes, " ", &routes);
    TABLE_ROW(table, card->name, partner_kind_name(card->kind), status_partner_state(partner),
              cells[0], cells[1], cells[2], cells[3],
              partner->seen_ms || partner->away_since_ms ? cells[4] : "-", buffer_text(&routes));
    for (size_t i = 0; i < COUNT_OF(cells); i++)
        free(cells[i]);
    buffer_free(&routes);
}

static void print_partner_notes(struct console *console, const struct partner_health *partner,
                                const struct usage *hosted)
{
    const char *name = partner->member->card.name;

    if (partner->away_since_ms && partner->member->standing <= STANDING_LEAVING)
        console_line(console, "%s has been offline since %s: %s", name,
                     units_local_time(partner->away_since_ms).text, partner->why_away);
    if (partner->usage.held_bytes)
        console_line(console, "%s has %s of ours on hold, which frees within %s", name,
                     units_size(partner->usage.held_bytes).text,
                     units_duration(partner->usage.frees_in_ms).text);
    if (hosted->held_bytes)
        console_line(console, "We have %s on hold for %s, which frees within %s",
                     units_size(hosted->held_bytes).text, name,
                     units_duration(hosted->frees_in_ms).text);
    if (!partner->usage.hold_ms && partner->usage.quota_bytes &&
        partner->member->standing == STANDING_ACTIVE)
        console_line(console, "%s has no hold: whoever takes this machine over can delete from it",
                     name);
}

void status_print_partners(struct console *console, const struct overview *overview,
                           bool with_routes)
{
    const struct health *health = &overview->health;
    struct table table = {0};

    if (health->partner_count)
        TABLE_ROW(&table, "Partner", "Kind", "State", "Keeps for us", "We keep", "Up", "Down",
                  "Available", with_routes ? "Address" : "");
    for (size_t i = 0; i < health->partner_count; i++)
        add_partner_row(&table, &health->partners[i], &overview->hosted[i], with_routes);
    table_print(console, &table);
    for (size_t i = 0; i < health->partner_count; i++)
        print_partner_notes(console, &health->partners[i], &overview->hosted[i]);
}

void status_print_jobs(struct console *console, const struct home *home, const struct jobs *jobs)
{
    struct table table = {0};

    if (jobs->count)
        TABLE_ROW(&table, "Job", "At", "Last run", "Outcome", "Paths");
    for (const struct job *job = jobs->items; job && job < jobs->items + jobs->count; job++) {
        char *at = memory_printf("%02d:%02d%s", job->minute / 60, job->minute % 60,
                                 job->paused ? " (paused)" : "");
        struct buffer paths = {0};
        struct job_log log = {0};

        job_log_load(home, job, &log);
        const struct job_run *last = job_log_last(&log);
        buffer_add_text(&paths, job->saves_output ? "the output of " : "");
        strings_join(job->saves_output ? &job->words : &job->paths, " ", &paths);
        TABLE_ROW(&table, job->name, at, last ? units_local_time(last->began_ms).text : "never",
                  last ? job_outcome_name(last->outcome) : "-", buffer_text(&paths));
        job_log_free(&log);
        buffer_free(&paths);
        free(at);
    }
    table_print(console, &table);
}

void status_print_advice(struct console *console, const struct overview *overview)
{
    console_line(console, "%s", overview->headline);
    for (size_t i = 0; i < overview->advice.count; i++)
        console_line(console, "  * %s", overview->advice.items[i]);
}

static void print_figures(struct console *console, const struct overview *overview, int64_t now_ms)
{
    const struct health *health = &overview->health;
    const struct snapshots *snapshots = &overview->snapshots;

    if (snapshots->count) {
        const struct snapshot *last = &snapshots->items[snapshots->count - 1];

        console_line(
            console, "Last snapshot  %.8s, %s ago, %s: %" PRIu64 " file%s, %s (%zu in all)",
            last->id, units_duration(now_ms - last->time_ms).text, snapshot_state_name(last->state),
            last->total.files, text_plural(last->total.files), units_size(last->total.bytes).text,
            snapshots->count);
        console_line(console,
                     "Survives       %d lost partner%s (stripes: %" PRIu64 " complete, %" PRIu64
                     " incomplete, %" PRIu64 " unreadable)",
                     MAX(health->survives, 0), health->survives == 1 ? "" : "s", health->complete,
                     health->incomplete, health->unreadable);
    }
    if (health->shape.data)
        console_line(console, "Capacity       %s used of %s, at %u+%u with a quorum of %u",
                     units_size(health->used_bytes).text,
                     health->capacity_bytes < CAPACITY_UNLIMITED
                         ? units_size(health->capacity_bytes).text
                         : "unlimited space",
                     health->shape.data, health->shape.parity, health->shape.quorum);
    if (overview->restore_seconds)
        console_line(console, "Restore time   about %s, at %s/s",
                     units_duration(overview->restore_seconds * SECOND_MS).text,
                     units_size((uint64_t)health->restore_rate).text);
    if (overview->drilled_ms)
        console_line(console, "Restore drill  last succeeded %s ago",
                     units_duration(now_ms - overview->drilled_ms).text);
    else if (overview->jobs.count)
        console_line(console, "Restore drill  none has succeeded yet");
}

void status_print(struct console *console, const struct home *home, const struct overview *overview)
{
    status_print_advice(console, overview);
    if (overview->snapshots.count || overview->health.shape.data)
        putchar('\n');
    print_figures(console, overview, env_wall_ms(home->env));
    if (overview->jobs.count)
        putchar('\n');
    status_print_jobs(console, home, &overview->jobs);
    if (overview->health.partner_count)
        putchar('\n');
    status_print_partners(console, overview, false);
}
