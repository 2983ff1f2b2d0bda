/* The commands for a volume's past: its snapshots, and getting it out again. */
#include "src/cli/cli.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/cli/summary.h"
#include "src/cli/table.h"
#include "src/volume/past.h"
#include "src/volume/volume_restore.h"
#include "src/volume/volumes.h"

#include <stdlib.h>

static const struct flag snapshot_flags[] = {
    {"tag", "TAG", "Add tags, with commas between; may be repeated"},
    {0},
};

static const struct flag forget_flags[] = {
    {"dry-run", NULL, "Show what would go, and remove nothing"},
    {0},
};

static const struct flag restore_flags[] = {
    {"target", "FILE", "The file or block device to write; one that exists is overwritten"},
    {"snapshot", "SNAP", "A snapshot, and not the volume as it is now"},
    {"without-log", NULL, "The last checkpoint, and nothing that was written after it"},
    {0},
};

static json_t *summarise_compaction(struct cli *cli, const struct compaction_totals *totals)
{
    console_say(cli->console,
                "Freed %s and moved %s. The volume and its snapshots take %s, before parity.",
                units_size(totals->freed_bytes).text, units_size(totals->moved_bytes).text,
                units_size(totals->stored_bytes).text);
    return json_pack("{ss sI sI sI sI}", "message_type", "summary", "bytes_freed",
                     JSON_INT(totals->freed_bytes), "bytes_moved", JSON_INT(totals->moved_bytes),
                     "live_bytes", JSON_INT(totals->live_bytes), "stored_bytes",
                     JSON_INT(totals->stored_bytes));
}

/* Yields a summary once snapshots have been removed, even if their space has not been freed. */
static enum status forget_and_compact(struct cli *cli, const struct forget_options *options,
                                      json_t **summary)
{
    const char *name = cli->operands.items[0];
    struct forget_result result = {0};
    struct compaction_totals totals;
    enum status st = past_forget(cli->disk, name, options, &result);

    if (st == ST_OK) {
        *summary = summarise_forget(cli->console, &result, options->dry_run);
        cli->once_only = true;
    }
    if (st == ST_OK && result.removed && !options->dry_run) {
        if ((st = volumes_compact(cli->disk, name, &totals)) == ST_OK)
            json_object_set_new(*summary, "compact", summarise_compaction(cli, &totals));
        else if (st == ST_CONFLICT)
            console_say(cli->console, "The machine that holds the volume will free their space.");
        st = st == ST_CONFLICT ? ST_OK : st;
    }
    forget_result_free(&result);
    return st;
}

static enum status run_snapshot(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    struct strings given = {0}, tags = {0};
    struct forget_options options = {0};
    struct snapshot_name name;
    json_t *summary = NULL, *forgotten = NULL;
    enum status st = flag_policy(cli, &options.policy);

    flag_values(cli, "tag", &given);
    for (size_t i = 0; i < given.count; i++)
        strings_split(&tags, given.items[i], ",");
    if (st == ST_OK &&
        (st = past_snapshot(cli->disk, cli->operands.items[0], &tags, &observer, &name)) == ST_OK) {
        console_say(cli->console, "Snapshot %.8s of volume %s is saved.", name.id,
                    cli->operands.items[0]);
        summary = json_pack("{ss ss}", "message_type", "summary", "snapshot_id", name.id);
        cli->once_only = true;
    }
    if (st == ST_OK && !policy_is_empty(&options.policy) && !cli->console->problems)
        st = forget_and_compact(cli, &options, &forgotten);
    if (forgotten)
        json_object_set_new(summary, "forget", forgotten);
    if (summary)
        console_json(cli->console, summary);
    forget_options_free(&options);
    strings_free(&given);
    strings_free(&tags);
    return st;
}

static enum status run_snapshots(struct cli *cli)
{
    struct snapshots snapshots = {0};
    struct table table = {0};
    enum status st = past_list(cli->disk, cli->operands.items[0], &snapshots);

    if (st == ST_OK)
        console_json_list(cli->console);
    if (st == ST_OK && snapshots.count)
        TABLE_ROW(&table, "ID", "Time", "Host", "Tags");
    else if (st == ST_OK)
        console_say(cli->console, "There are none. `kith volume snapshot` makes one.");
    for (size_t i = 0; st == ST_OK && i < snapshots.count; i++) {
        const struct snapshot *snapshot = &snapshots.items[i];
        char *id = memory_substring(snapshot->id, SNAPSHOT_SHORT_ID);
        struct buffer tags = {0};

        strings_join(&snapshot->tags, ",", &tags);
        TABLE_ROW(&table, id, units_local_time(snapshot->time_ms).text, snapshot->host,
                  buffer_text(&tags));
        console_json_item(cli->console, json_of_snapshot(snapshot));
        buffer_free(&tags);
        free(id);
    }
    table_print(cli->console, &table);
    snapshots_free(&snapshots);
    return st;
}

static enum status run_forget(struct cli *cli)
{
    struct forget_options options = {.dry_run = flag_is_set(cli, "dry-run")};
    json_t *summary = NULL;
    enum status st = flag_policy(cli, &options.policy);

    for (size_t i = 1; i < cli->operands.count; i++)
        strings_add(&options.names, cli->operands.items[i]);
    if (st == ST_OK)
        st = forget_and_compact(cli, &options, &summary);
    if (summary)
        console_json(cli->console, summary);
    forget_options_free(&options);
    return st;
}

static enum status run_compact(struct cli *cli)
{
    struct compaction_totals totals;
    enum status st = volumes_compact(cli->disk, cli->operands.items[0], &totals);

    if (st == ST_OK)
        console_json(cli->console, summarise_compaction(cli, &totals));
    return st;
}

static enum status run_restore(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    struct volume_restore_options options = {.target = flag_value(cli, "target"),
                                             .snapshot = flag_value(cli, "snapshot"),
                                             .skips_log = flag_is_set(cli, "without-log")};
    struct volume_restore_result result;

    if (!options.target || !*options.target)
        return fail(ST_USAGE, "say where to restore it, with --target FILE");

    enum status st =
        volume_restore(cli->disk, cli->operands.items[0], &options, &observer, &result);

    if (st != ST_OK)
        return st;
    console_say(cli->console, "Restored %s, fetching %s.", units_size(result.bytes).text,
                units_size(result.bytes_fetched).text);
    if (result.time_ms)
        console_say(cli->console, "Its last write is of %s.",
                    units_local_time(result.time_ms).text);
    console_json(cli->console,
                 json_pack("{ss so sI sI sI}", "message_type", "summary", "time",
                           json_of_time(result.time_ms), "size_bytes", JSON_INT(result.bytes),
                           "blocks_written", JSON_INT(result.blocks_written), "bytes_fetched",
                           JSON_INT(result.bytes_fetched)));
    return ST_OK;
}

const struct command volume_history_commands[] = {
    {
        .name = "volume snapshot",
        .operands = "NAME",
        .summary = "Keep the volume as it is now, and then apply a policy if one is given",
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .run = run_snapshot,
        .flags = {snapshot_flags, policy_flags},
    },
    {
        .name = "volume snapshots",
        .operands = "NAME",
        .summary = "List a volume's snapshots",
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .run = run_snapshots,
    },
    {
        .name = "volume restore",
        .operands = "NAME",
        .summary = "Write a volume, or a snapshot of it, to a file or a device",
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .run = run_restore,
        .flags = {restore_flags},
    },
    {
        .name = "volume forget",
        .operands = "NAME [SNAP...]",
        .summary = "Remove a volume's snapshots, by name or by a policy",
        .least = 1,
        .most = ANY_NUMBER,
        .needs = NEEDS_DISK,
        .run = run_forget,
        .flags = {policy_flags, forget_flags},
    },
    {
        .name = "volume compact",
        .operands = "NAME",
        .summary = "Free a volume's dead space now, as `volume serve` does by itself",
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .run = run_compact,
    },
    {0},
};
