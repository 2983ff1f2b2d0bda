/* status, check and clean. */
#include "src/cli/cli.h"

#include "base/memory.h"
#include "base/units.h"
#include "cleaner/cleaner.h"
#include "src/cli/status_view.h"
#include "src/daemon/warnings.h"
#include "src/snapshot/check.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    /* Files that are only weakened, named without -v. Lost ones are all named. */
    WEAKENED_SHOWN_MAX = 20
};

static const struct flag status_flags[] = {{"prometheus", NULL, "Print Prometheus's text format"},
                                           {0}};
static const struct flag clean_flags[] = {
    {"unattended", NULL, "As the daemon runs it: quietly, giving way to other runs"}, {0}};

static const struct flag check_flags[] = {
    {"read-data", NULL, "Also fetch and verify every block"},
    {"read-data-subset", "X%", "The same for a random part of the stripes"},
    {0},
};

static enum status run_status(struct cli *cli)
{
    if (cli->console->json && flag_is_set(cli, "prometheus"))
        return fail(ST_USAGE, "give --json or --prometheus, not both");

    struct overview overview = {0};
    enum status st = disk_recall(cli->disk);

    if (st == ST_OK || st == ST_NO_QUORUM)
        st = overview_take(cli->disk, &overview);
    if (st == ST_OK && flag_is_set(cli, "prometheus"))
        status_print_metrics(cli->home, &overview);
    else if (st == ST_OK && cli->console->json)
        console_json(cli->console, status_json(cli->home, &overview));
    else if (st == ST_OK)
        status_print(cli->console, cli->home, &overview);
    overview_free(&overview);
    return st;
}

struct harm_list {
    struct console *console;
    uint64_t weakened, lost;
};

static void print_harm(void *context, const struct snapshot *snapshot, const char *path,
                       enum harm harm)
{
    struct harm_list *list = context;
    const char *word = harm == HARM_LOST ? "lost" : "weakened";
    char *before = memory_printf("%-8s  %.8s  ", word, snapshot->id);

    ++*(harm == HARM_LOST ? &list->lost : &list->weakened);
    if (harm == HARM_LOST || list->weakened <= WEAKENED_SHOWN_MAX || list->console->verbose)
        console_path_line(list->console, before, path, "");
    console_json(list->console, json_with_path(json_pack("{ss ss ss}", "message_type", "damage",
                                                         "harm", word, "snapshot_id", snapshot->id),
                                               path));
    free(before);
}

static const char *outlook(const struct inspection *found, const struct harm_list *list)
{
    if (list->lost)
        return "What is marked lost rests on stripes beyond repair, though `kith restore` may "
               "still "
               "get some of it. Back up again; then give up the snapshots that are still marked "
               "lost, with `kith forget ID --prune`.";
    if (found->catalog_lost)
        return "The newest list of snapshots is lost: back up again.";
    if (inventory_size(&found->lost))
        return "No file is lost, but some stripes are, and a recovery from the kit may need them: "
               "back up again, and run `kith prune`.";
    if (found->absent.size)
        return "Nothing is known to be lost, and `kith clean` repairs this when enough partners "
               "answer.";
    return "Everything can still be restored, and `kith clean` repairs this.";
}

static void print_verdict(struct console *console, const struct check_result *result,
                          const struct harm_list *list)
{
    const struct inspection *found = &result->inspection;

    if (list->weakened > WEAKENED_SHOWN_MAX && !console->verbose)
        console_line(console, "and %" PRIu64 " more weakened; -v lists them",
                     list->weakened - WEAKENED_SHOWN_MAX);
    for (size_t i = 0; i < found->findings.count; i++)
        env_note(console->env, NOTE_WARNING, "%s", found->findings.items[i]);
    console_say(console, "Checked %" PRIu64 " stripe%s and %" PRIu64 " snapshot%s, reading %s.",
                found->stripes, text_plural(found->stripes), result->snapshots,
                text_plural(result->snapshots), units_size(found->bytes_read).text);
    if (!check_found_damage(result))
        console_say(console, "No damage was found%s.",
                    found->absent.size || found->blocks_unread ? " at the partners that answered"
                                                               : "");
    else
        console_line(console, "Blocks missing: %" PRIu64 ", damaged: %" PRIu64 ". %s",
                     found->blocks_missing, found->blocks_damaged, outlook(found, list));
    console_json(
        console,
        json_pack("{ss sI sI sI sI sI sI sI sI sI sI so}", "message_type", "summary", "stripes",
                  JSON_INT(found->stripes), "blocks_read", JSON_INT(found->blocks_read),
                  "blocks_unread", JSON_INT(found->blocks_unread), "bytes_read",
                  JSON_INT(found->bytes_read), "blocks_missing", JSON_INT(found->blocks_missing),
                  "blocks_damaged", JSON_INT(found->blocks_damaged), "stripes_lost",
                  JSON_INT(inventory_size(&found->lost)), "snapshots", JSON_INT(result->snapshots),
                  "snapshots_weakened", JSON_INT(result->snapshots_weakened), "snapshots_lost",
                  JSON_INT(result->snapshots_lost), "findings", json_of_strings(&found->findings)));
}

static enum status run_check(struct cli *cli)
{
    struct inspection_options options = {.read_fraction = flag_is_set(cli, "read-data") ? 1 : 0,
                                         .progress = console_byte_progress,
                                         .context = cli->console};
    struct harm_list list = {.console = cli->console};
    struct check_result result = {0};
    enum status st = flag_fraction(cli, "read-data-subset", &options.read_fraction);

    if (st == ST_OK && flag_is_set(cli, "read-data-subset") && flag_is_set(cli, "read-data"))
        st = fail(ST_USAGE, "give --read-data or --read-data-subset, not both");
    if (st == ST_OK && flag_is_set(cli, "read-data-subset") && options.read_fraction <= 0)
        st = fail(ST_USAGE, "--read-data-subset: it must be more than 0%%");
    if (st == ST_OK && (st = check(cli->disk, &options, &(struct check_listener){&list, print_harm},
                                   &result)) == ST_OK) {
        print_verdict(cli->console, &result, &list);
        if (result.inspection.absent.size) {
            env_note(cli->env, NOTE_WARNING, "not every partner could be asked (%s)",
                     buffer_text(&result.inspection.absent));
            cli->exit_status = EXIT_LATER;
        }
        if (result.inspection.blocks_unread) {
            env_note(cli->env, NOTE_WARNING,
                     "%" PRIu64
                     " block%s could not be read, for lack of an answer; try again later",
                     result.inspection.blocks_unread, text_plural(result.inspection.blocks_unread));
            cli->exit_status = EXIT_LATER;
        }
        if (check_found_damage(&result) &&
            (!result.inspection.is_from_memory || list.lost || result.inspection.catalog_lost))
            cli->exit_status = EXIT_DAMAGED;
    }
    inspection_free(&result.inspection);
    return st;
}

static enum status summarise_pass(struct cli *cli, const struct clean_totals *totals)
{
    struct console *console = cli->console;
    struct overview overview = {0};
    enum status st = overview_take(cli->disk, &overview);

    console_say(console,
                "Challenged %" PRIu64 " page%s; %" PRIu64 " failed. Repaired %" PRIu64
                " stripe%s with %s; moved %" PRIu64 " and deleted %" PRIu64 " block%s.",
                totals->pages_challenged, text_plural(totals->pages_challenged),
                totals->challenges_failed, totals->stripes_repaired,
                text_plural(totals->stripes_repaired), units_size(totals->bytes_repaired).text,
                totals->blocks_moved, totals->blocks_deleted, text_plural(totals->blocks_deleted));
    if (st == ST_OK && !console->quiet)
        status_print_advice(console, &overview);
    if (st == ST_OK && overview.health.unreadable) {
        env_note(cli->env, NOTE_WARNING,
                 "%" PRIu64 " stripe%s cannot be repaired; `kith check` names the files",
                 overview.health.unreadable, text_plural(overview.health.unreadable));
        cli->exit_status = EXIT_PARTIAL;
    }
    console_json(console,
                 json_pack("{ss sI sI sI sI sI sI sI si}", "message_type", "summary",
                           "pages_challenged", JSON_INT(totals->pages_challenged),
                           "challenges_failed", JSON_INT(totals->challenges_failed),
                           "stripes_repaired", JSON_INT(totals->stripes_repaired),
                           "blocks_repaired", JSON_INT(totals->blocks_repaired), "bytes_repaired",
                           JSON_INT(totals->bytes_repaired), "blocks_moved",
                           JSON_INT(totals->blocks_moved), "blocks_deleted",
                           JSON_INT(totals->blocks_deleted), "survives", overview.health.survives));
    overview_free(&overview);
    return st;
}

static enum status run_clean(struct cli *cli)
{
    bool unattended = flag_is_set(cli, "unattended");
    struct clean_options options = {.give_way = unattended,
                                    .progress = unattended ? NULL : console_byte_progress,
                                    .context = cli->console};
    struct clean_totals totals;

    if (unattended)
        cli->console->subject = "cleaner";

    enum status st = cleaner_pass(cli->disk, &options, &totals);

    if (!unattended)
        return st == ST_OK ? summarise_pass(cli, &totals) : st;
    if (totals.blocks_repaired)
        env_note(cli->env, NOTE_INFO, "repaired %" PRIu64 " stripe%s", totals.stripes_repaired,
                 text_plural(totals.stripes_repaired));
    if (totals.gave_way || st == ST_NO_QUORUM)
        cli->exit_status = EXIT_LATER;
    return st == ST_OK || st == ST_NO_QUORUM ? warnings_send(cli->disk) : st;
}

const struct command health_commands[] = {
    {
        .name = "status",
        .operands = "",
        .summary = "Am I safe? From local knowledge, at once",
        .needs = NEEDS_DISK,
        .run = run_status,
        .flags = {status_flags},
    },
    {
        .name = "check",
        .operands = "",
        .summary = "Ask the partners what they hold, and verify it",
        .needs = NEEDS_DISK,
        .run = run_check,
        .flags = {check_flags},
    },
    {
        .name = "clean",
        .operands = "",
        .summary = "One pass of the cleaner: challenge, repair and rebalance",
        .needs = NEEDS_DISK,
        .run = run_clean,
        .flags = {clean_flags},
    },
    {0},
};
