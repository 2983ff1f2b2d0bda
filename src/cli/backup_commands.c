/* backup and restore. */
#include "src/cli/choice.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/cli/summary.h"
#include "src/snapshot/restore.h"
#include "store/disk/shipment.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    OTHER_SOURCES_SHOWN_MAX = 5
};

static const struct flag run_flags[] = {
    {"stdin", NULL, "Save standard input as one file"},
    {"stdin-from-command", NULL, "The operands are a command; save its output if it succeeds"},
    {"stdin-filename", "NAME", "What that file is called (stdin)"},
    {"dry-run", NULL, "Show what would be read, and store nothing"},
    {"wait", "DURATION", "Wait this long for enough partners"},
    {0},
};

static const struct flag restore_flags[] = {
    {"target", "DIR", "Where it goes"},
    {"include", "PATTERN", "Only what matches"},
    {"exclude", "PATTERN", "Not what matches"},
    {"only", "PATH", "Only this path of the snapshot, taken literally; may be repeated"},
    {"iinclude", "PATTERN", "As --include, in any letter case"},
    {"iexclude", "PATTERN", "As --exclude, in any letter case"},
    {"first", "PATTERN", "Restore what matches before all else"},
    {"delete", NULL, "Delete what the snapshot knows was not there"},
    {"overwrite", "WHEN", "always (the default), if-changed, if-newer or never"},
    {"keep-damaged", NULL, "Keep what is left of a damaged file, as NAME.damaged"},
    {"disk", "DIR", "Read blocks from a disk that partners filled with `kith shelf export`"},
    {"dry-run", NULL, "Show what would change, and change nothing"},
    {"wait", "DURATION", "Wait this long for partners that are needed"},
    {0},
};

static enum status be_patient(struct cli *cli)
{
    int64_t wait_ms = 0;
    enum status st = flag_duration(cli, "wait", &wait_ms);

    disk_set_patience(cli->disk, wait_ms);
    return st;
}

static enum status take_stream(struct cli *cli, struct backup_options *options)
{
    bool from_command = flag_is_set(cli, "stdin-from-command");

    if (options->sources.count || (cli->operands.count > 0) != from_command ||
        (from_command && flag_is_set(cli, "stdin")))
        return fail(
            ST_USAGE,
            "give paths, or --stdin, or --stdin-from-command and a command: only one of these");
    backup_take_stream(options, flag_value(cli, "stdin-filename"), &cli->operands);
    return ST_OK;
}

/* A second reader would get nothing, and so save nothing without anyone noticing. */
static size_t count_stdin_readers(const struct cli *cli)
{
    size_t count = flag_is_set(cli, "stdin");

    for (size_t i = 0; i < cli->names.count; i++) {
        const struct flag *flag = flag_find(backup_flags, cli->names.items[i]);

        count += flag && flag->argument && strcmp(flag->argument, "FILE") == 0 &&
                 strcmp(cli->values.items[i], "-") == 0;
    }
    return count;
}

static enum status read_backup_options(struct cli *cli, struct backup_options *options)
{
    bool is_stream = flag_is_set(cli, "stdin") || flag_is_set(cli, "stdin-from-command");
    size_t readers = count_stdin_readers(cli);
    enum status st =
        readers > 1 ? fail(ST_USAGE, "only one option can read standard input") : ST_OK;

    cli->once_only = readers > 0;
    for (size_t i = 0; st == ST_OK && i < cli->names.count; i++)
        if (flag_find(backup_flags, cli->names.items[i]) &&
            (st = backup_flag_set(cli->env, options, cli->names.items[i], cli->values.items[i])) !=
                ST_OK)
            status_prefix("--%s", cli->names.items[i]);
    for (size_t i = 0; st == ST_OK && !is_stream && i < cli->operands.count; i++)
        st = sources_add(&options->sources, cli->operands.items[i], true);
    if (st == ST_OK && !is_stream && flag_is_set(cli, "stdin-filename"))
        st = fail(ST_USAGE, "--stdin-filename goes with --stdin or --stdin-from-command");
    options->dry_run = cli->console->names_items = flag_is_set(cli, "dry-run");
    options->wants_forecast = console_shows_progress(cli->console);
    return st == ST_OK && is_stream ? take_stream(cli, options) : st;
}

static enum status run_backup(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    struct backup_options options = {0};
    struct backup_result result = {0};
    enum status st = read_backup_options(cli, &options);

    if (st == ST_OK)
        st = be_patient(cli);
    if (st == ST_OK)
        st = backup(cli->disk, &options, &observer, &result);
    if (st == ST_OK) {
        console_json(cli->console, summarise_backup(cli->console, &result, options.dry_run));
        /* Those of an earlier attempt do not count. */
        cli->console->problems = result.totals.problems;
    }
    if (st == ST_INTERRUPTED && !options.dry_run)
        status_explain("interrupted; the next backup goes on from here");
    snapshot_free(&result.snapshot);
    backup_options_free(&options);
    return st;
}

static enum status read_overwrite(const char *word, enum overwrite *out)
{
    static const char *const words[] = {"always", "if-changed", "if-newer", "never"};

    for (size_t i = 0; word && i < COUNT_OF(words); i++)
        if (strcmp(word, words[i]) == 0) {
            *out = (enum overwrite)i;
            return ST_OK;
        }
    return word ? fail(ST_USAGE,
                       "--overwrite: '%s' is not one of: always, if-changed, if-newer, never", word)
                : ST_OK;
}

static enum status read_restore_options(struct cli *cli, struct restore_options *options)
{
    enum status st = read_overwrite(flag_value(cli, "overwrite"), &options->overwrite);

    options->target = flag_value(cli, "target");
    options->delete_extras = flag_is_set(cli, "delete");
    options->keep_damaged = flag_is_set(cli, "keep-damaged");
    options->dry_run = cli->console->names_items = flag_is_set(cli, "dry-run");
    for (size_t i = 0; st == ST_OK && i < cli->names.count; i++) {
        const char *name = cli->names.items[i];
        struct patterns *patterns = strstr(name, "include")   ? &options->include
                                    : strstr(name, "exclude") ? &options->exclude
                                    : strstr(name, "first")   ? &options->first
                                                              : NULL;

        if (patterns)
            st = patterns_add(patterns, cli->values.items[i],
                              !strcmp(name, "iinclude") || !strcmp(name, "iexclude"));
    }
    flag_values(cli, "only", &options->only);
    for (size_t i = 0; st == ST_OK && i < options->only.count; i++) {
        char *given = options->only.items[i];

        options->only.items[i] = choice_path("", given);
        free(given);
    }
    if (st == ST_OK)
        strings_sort(&options->only);
    if (st == ST_OK && (!options->target || !*options->target))
        st = fail(ST_USAGE, "say where it goes with --target DIR");
    return st;
}

static void summarise_restore(struct cli *cli, const struct snapshot *snapshot,
                              const struct restore_options *options,
                              const struct restore_totals *totals)
{
    struct console *console = cli->console;

    console_say(console, "%s %" PRIu64 " file%s, %s, from snapshot %.8s into %s",
                options->dry_run ? "Would restore" : "Restored", totals->files,
                text_plural(totals->files), units_size(totals->bytes).text, snapshot->id,
                options->target);
    if (totals->files_unchanged || totals->files_skipped || totals->deleted)
        console_say(console,
                    "%" PRIu64 " of them right already; %" PRIu64 " left alone, %" PRIu64
                    " deleted",
                    totals->files_unchanged, totals->files_skipped, totals->deleted);
    if (totals->kept_owner)
        env_note(cli->env, NOTE_INFO,
                 "some files are now yours instead of their owner's, since only root can give "
                 "files away");
    if (totals->problems)
        env_note(cli->env, NOTE_WARNING, "%" PRIu64 " path%s could not be restored whole%s",
                 totals->problems, text_plural(totals->problems),
                 totals->awaits_partners ? "; run this again when more partners are online" : "");
    if (totals->awaits_partners)
        cli->exit_status = EXIT_LATER;
    console_json(console,
                 json_pack("{ss ss sb sI sI sI sI sI sI sI}", "message_type", "summary",
                           "snapshot_id", snapshot->id, "dry_run", options->dry_run, "files",
                           JSON_INT(totals->files), "bytes", JSON_INT(totals->bytes),
                           "bytes_fetched", JSON_INT(totals->bytes_fetched), "files_unchanged",
                           JSON_INT(totals->files_unchanged), "files_skipped",
                           JSON_INT(totals->files_skipped), "deleted", JSON_INT(totals->deleted),
                           "errors", JSON_INT(totals->problems)));
}

static enum status use_carried_disks(struct cli *cli)
{
    struct strings dirs = {0};
    enum status st = ST_OK;

    flag_values(cli, "disk", &dirs);
    for (size_t i = 0; st == ST_OK && i < dirs.count; i++)
        st = disk_use_carried(cli->disk, dirs.items[i]);
    strings_free(&dirs);
    return st;
}

/* A snapshot of a disk that was not mounted knows of no files, and so would delete them all. */
static enum status check_state(struct cli *cli, const struct snapshot *snapshot,
                               const struct restore_options *options)
{
    if (snapshot->depleted && options->delete_extras &&
        strncasecmp(cli->operands.items[0], "latest", strlen("latest")) == 0)
        return fail(ST_USAGE,
                    "a source had all but vanished in the latest snapshot, %.8s, so --delete could "
                    "remove nearly everything; choose one by its id from `kith snapshots`",
                    snapshot->id);
    if (strcmp(snapshot->host, cli->home->settings.name) != 0)
        env_note(cli->env, NOTE_INFO, "snapshot %.8s was made on %s", snapshot->id, snapshot->host);
    return ST_OK;
}

/* Whoever follows the kit asks for "latest", and may take it for all that was ever backed up. */
static void mention_other_sources(struct cli *cli, const struct choice *choice)
{
    struct strings named = {0};

    for (size_t i = choice->all.count; i-- > 0 && named.count < OTHER_SOURCES_SHOWN_MAX;) {
        const struct snapshot *other = &choice->all.items[i];
        const char *path = snapshot_lacks(choice->snapshot, other);

        if (!path || other->depleted || strings_contain(&named, path) ||
            !snapshot_matches(other, &choice->filter))
            continue;
        env_note(cli->env, NOTE_INFO, "%s is not in this snapshot, but in %.8s of %s", path,
                 other->id, units_local_time(other->time_ms).text);
        strings_add(&named, path);
    }
    if (named.count)
        env_note(cli->env, NOTE_INFO,
                 "`kith snapshots` lists all, and `kith restore ID` brings one back");
    strings_free(&named);
}

static enum status run_restore(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    struct restore_options options = {0};
    struct restore_totals totals;
    struct choice choice = {0};
    enum status st = read_restore_options(cli, &options);

    if (st == ST_OK)
        st = be_patient(cli);
    if (st == ST_OK)
        st = use_carried_disks(cli);
    if (st == ST_OK)
        st = choice_load(cli, &choice);
    if (st == ST_OK)
        st = choice_make(&choice, cli->operands.items[0], NULL);
    if (st == ST_OK)
        st = check_state(cli, choice.snapshot, &options);
    options.path = choice.path;
    if (st == ST_OK &&
        (st = restore(cli->disk, choice.snapshot, &options, &observer, &totals)) == ST_OK) {
        summarise_restore(cli, choice.snapshot, &options, &totals);
        cli->console->problems = totals.problems; /* Those of an earlier attempt do not count. */
    }
    if (st == ST_OK && strcasecmp(cli->operands.items[0], "latest") == 0 &&
        !options.include.count && !options.only.count)
        mention_other_sources(cli, &choice);
    patterns_free(&options.include);
    patterns_free(&options.exclude);
    patterns_free(&options.first);
    strings_free(&options.only);
    choice_free(&choice);
    return st;
}

const struct command backup_commands[] = {
    {
        .name = "backup",
        .operands = "PATH...",
        .summary = "Make a snapshot",
        .most = ANY_NUMBER,
        .needs = NEEDS_DISK,
        .moves_bulk = true,
        .run = run_backup,
        .flags = {backup_flags, run_flags},
    },
    {
        .name = "restore",
        .operands = "SNAP[:PATH] --target DIR",
        .summary = "Bring files back; SNAP is an id, the start of one, or latest",
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .moves_bulk = true,
        .run = run_restore,
        .flags = {restore_flags, filter_flags},
    },
    {0},
};
