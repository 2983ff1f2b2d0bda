/* The commands that put volumes in service and bring them back. */
#include "src/cli/cli.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/cli/table.h"
#include "src/volume/export.h"
#include "src/volume/failback.h"
#include "src/volume/mirror_options.h"
#include "src/volume/volumes.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const struct flag add_flags[] = {
    {"block-size", "SIZE", "The unit of change, from 4K to 256K (64K)"},
    {0},
};

static const struct flag serve_flags[] = {
    {"socket", "PATH", "The Unix socket to serve it on, over NBD"},
    {0},
};

static const struct flag failback_flags[] = {
    {"method", "HOW", "bitmap, compare or full (bitmap if it can be trusted)"},
    {"image", "FILE", "The image, if not the one on record"},
    {"force", NULL, "Do not wait for the other machine to stop"},
    {"accept-loss", NULL, "Go on even if the volume's last writes cannot be read"},
    {0},
};

static const struct flag remove_flags[] = {
    {"force", NULL, "Even if it has snapshots, or no current image here"},
    {0},
};

static enum status run_add(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    const char *name = cli->operands.items[0];
    struct geometry geometry;
    uint64_t block_bytes = 0;
    enum status st = flag_size(cli, "block-size", &block_bytes);

    if (st == ST_OK && flag_is_set(cli, "block-size"))
        st = geometry_make(1, block_bytes, &geometry);
    if (st == ST_OK)
        st =
            volumes_add(cli->disk, name, cli->operands.items[1], block_bytes, &observer, &geometry);
    if (st != ST_OK)
        return st;
    console_say(cli->console, "The partners have all %s of volume %s.",
                units_size(geometry.bytes).text, name);
    console_say(cli->console, "From now on use it through `kith volume serve %s --socket PATH`.",
                name);
    console_json(cli->console, json_pack("{ss so sI sI}", "message_type", "summary", "name",
                                         json_of_text(name), "size_bytes", JSON_INT(geometry.bytes),
                                         "block_bytes", JSON_INT(geometry.block_bytes)));
    return ST_OK;
}

static void say_ready(void *context)
{
    struct cli *cli = context;

    console_path_line(cli->console, "ready: serving on ", flag_value(cli, "socket"), "");
    if (cli->console->json)
        puts("ready");
    fflush(stdout);
}

static void add_setting(struct export_plan *plan, const char *key, const char *value)
{
    char *setting = memory_printf("%s=%s", key, value);

    strings_add(&plan->settings, setting);
    free(setting);
}

static enum status run_serve(struct cli *cli)
{
    struct export_plan plan = {
        .socket = flag_value(cli, "socket"), .ready = say_ready, .context = cli};
    struct mirror_options options = mirror_options_default();
    enum status st =
        plan.socket ? ST_OK : fail(ST_USAGE, "say where to serve it, with --socket PATH");

    add_setting(&plan, "home", cli->home->path);
    add_setting(&plan, "volume", cli->operands.items[0]);
    for (size_t i = 0; st == ST_OK && i < cli->names.count; i++) {
        if (!flag_find(mirror_flags, cli->names.items[i]))
            continue;
        add_setting(&plan, cli->names.items[i], cli->values.items[i]);
        if ((st = mirror_flag_set(&options, cli->names.items[i], cli->values.items[i])) != ST_OK)
            status_prefix("--%s", cli->names.items[i]);
    }
    if (st == ST_OK)
        st = export_run(cli->env, &plan);
    if (st == ST_OK)
        console_json(cli->console, json_pack("{ss}", "message_type", "summary"));
    strings_free(&plan.settings);
    return st;
}

static void summarise_failback(struct cli *cli, const struct failback_result *result)
{
    const char *name = cli->operands.items[0];

    if (result->was_ours)
        console_say(cli->console, "This machine holds volume %s already.", name);
    else
        console_say(cli->console, "Volume %s is back: %" PRIu64 " block%s (%s) fetched, by %s.",
                    name, result->blocks_fetched, text_plural(result->blocks_fetched),
                    units_size(result->bytes_fetched).text, failback_method_name(result->method));
    console_json(
        cli->console,
        json_pack("{ss ss? sI sI sI sI sI so?}", "message_type", "summary", "method",
                  result->was_ours ? NULL : failback_method_name(result->method), "passes",
                  JSON_INT(result->passes), "blocks_fetched", JSON_INT(result->blocks_fetched),
                  "bytes_fetched", JSON_INT(result->bytes_fetched), "blocks_read",
                  JSON_INT(result->blocks_read), "blocks_saved", JSON_INT(result->blocks_saved),
                  "saved_in", result->saved_in ? json_of_text(result->saved_in) : NULL));
}

static enum status run_failback(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    const char *method = flag_value(cli, "method");
    struct failback_options options = {
        .image = flag_value(cli, "image"),
        .forces = flag_is_set(cli, "force"),
        .accepts_loss = flag_is_set(cli, "accept-loss"),
    };
    struct failback_result result = {0};
    struct failure outcome = {0};

    if (method && failback_method_parse(method, &options.method) != ST_OK)
        return fail_within(ST_USAGE, "--method");
    failure_keep(&outcome,
                 failback(cli->disk, cli->operands.items[0], &options, &observer, &result));
    if (result.saved_in)
        env_note(cli->env, NOTE_WARNING,
                 "%" PRIu64 " block%s that may not have reached the partners %s saved in %s",
                 result.blocks_saved, text_plural(result.blocks_saved),
                 result.blocks_saved == 1 ? "is" : "are", result.saved_in);
    if (outcome.status == ST_OK)
        summarise_failback(cli, &result);
    free(result.saved_in);
    return failure_raise(&outcome);
}

static const struct {
    const char *name, *remark;
} outages[] = {
    [OUTAGE_NONE] = {NULL, ""},
    [OUTAGE_AWAY] = {"away", ", partners away"},
    [OUTAGE_FULL] = {"full", ", partners full"},
    [OUTAGE_OTHER] = {"other", ", not sending"},
};

static json_t *json_of_report(const struct volume_report *report)
{
    const struct volume *volume = report->volume;
    const struct bulletin *bulletin = &report->bulletin;
    bool is_served = report->state == VOLUME_SERVING;

    return json_pack("{so ss ss so so? sI sI sI ss? sb ss? sb sI sI sf sI so sI}", "name",
                     json_of_text(volume->name), "id", volume_digits(volume).text, "state",
                     volume_state_name(report->state), "holder", json_of_text(volume->machine),
                     "image", *report->image ? json_of_text(report->image) : NULL, "size_bytes",
                     JSON_INT(volume->geometry.bytes), "block_bytes",
                     JSON_INT(volume->geometry.block_bytes), "epoch",
                     JSON_INT(version_counter(&volume->log.version)), "mirror",
                     is_served ? mirror_mode_name(bulletin->mode) : NULL, "connected",
                     is_served && bulletin->outage == OUTAGE_NONE, "outage",
                     is_served ? outages[bulletin->outage].name : NULL, "degraded",
                     bulletin->is_degraded, "backlog_bytes", JSON_INT(bulletin->backlog_bytes),
                     "rebuild_left_bytes", JSON_INT(bulletin->absent_bytes), "rebuilt_share",
                     1 - (double)bulletin->absent_bytes / (double)volume->geometry.bytes,
                     "cached_bytes", JSON_INT(bulletin->cached_bytes), "last_placed",
                     json_of_time(MAX(bulletin->safe_ms, volume->checkpoint.time_ms)), "snapshots",
                     JSON_INT(report->snapshots));
}

static char *describe_state(const struct volume_report *report)
{
    const struct bulletin *bulletin = &report->bulletin;

    if (report->state == VOLUME_SERVING)
        return memory_printf("serving, %s%s%s", mirror_mode_name(bulletin->mode),
                             bulletin->is_degraded ? ", degraded" : "",
                             outages[bulletin->outage].remark);
    if (report->state == VOLUME_ELSEWHERE || report->state == VOLUME_STALE)
        return memory_printf("held by %s%s", report->volume->machine,
                             report->state == VOLUME_STALE ? ", needs failback" : "");
    return memory_string(volume_state_name(report->state));
}

struct list_view {
    struct console *console;
    struct table table;
};

static void show_volume(void *context, const struct volume_report *report)
{
    struct list_view *view = context;
    uint64_t bytes = report->volume->geometry.bytes;
    char *state = describe_state(report), *snapshots = memory_printf("%zu", report->snapshots);
    char *rebuilt = memory_printf(
        "%.0f%%", MIN(100.0 * (double)(bytes - report->bulletin.absent_bytes) / (double)bytes, 99));

    if (!view->table.columns) {
        console_json_list(view->console);
        TABLE_ROW(&view->table, "Name", "Size", "State", "Backlog", "Rebuilt", "Snapshots",
                  "Image");
    }
    TABLE_ROW(&view->table, report->volume->name, units_size(bytes).text, state,
              *report->image ? units_size(report->bulletin.backlog_bytes).text : "-",
              report->bulletin.absent_bytes ? rebuilt : "-", snapshots,
              *report->image ? report->image : "-");
    console_json_item(view->console, json_of_report(report));
    free(state);
    free(snapshots);
    free(rebuilt);
}

static enum status run_list(struct cli *cli)
{
    struct list_view view = {.console = cli->console};
    enum status st = volumes_list(cli->disk, show_volume, &view);

    if (st == ST_OK && !view.table.columns) {
        console_json_list(cli->console);
        console_say(cli->console, "There are no volumes. `kith volume add` makes one.");
    }
    table_print(cli->console, &view.table);
    return st;
}

static enum status run_remove(struct cli *cli)
{
    enum status st = volumes_remove(cli->disk, cli->operands.items[0], flag_is_set(cli, "force"));

    if (st == ST_OK) {
        console_say(cli->console, "Removed volume %s from the partners. Its image is untouched.",
                    cli->operands.items[0]);
        console_json(cli->console, json_pack("{ss}", "message_type", "summary"));
    }
    return st;
}

const struct command volume_commands[] = {
    {
        .name = "volume add",
        .operands = "NAME FILE",
        .summary = "Copy a disk image or block device to the partners, to be mirrored",
        .least = 2,
        .most = 2,
        .needs = NEEDS_DISK,
        .run = run_add,
        .flags = {add_flags},
    },
    {
        .name = "volume serve",
        .operands = "NAME",
        .summary = "Serve a volume over NBD, and mirror what is written to it",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_serve,
        .flags = {serve_flags, mirror_flags},
    },
    {
        .name = "volume failback",
        .operands = "NAME",
        .summary = "Bring this machine's image up to date, and take the volume back",
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .run = run_failback,
        .flags = {failback_flags},
    },
    {
        .name = "volume list",
        .operands = "",
        .summary = "Show the volumes, with their backlogs and rebuilds",
        .needs = NEEDS_DISK,
        .run = run_list,
    },
    {
        .name = "volume remove",
        .operands = "NAME",
        .summary = "Delete a volume from the partners, leaving its image",
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .run = run_remove,
        .flags = {remove_flags},
    },
    {0},
};
