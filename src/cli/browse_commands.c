/* snapshots, ls, find, diff, dump and mount. */
#include "src/cli/choice.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/cli/summary.h"
#include "src/cli/table.h"
#include "src/snapshot/browse.h"
#include "src/snapshot/mount.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct flag long_flag[] = {{"long", NULL, "Show mode, owner, size and time (-l)"},
                                        {0}};
static const struct flag ls_flags[] = {
    {"recursive", NULL, "Also what is further below each PATH"},
    {"limit", "N", "Only a page of each folder: its first N entries"},
    {"after", "NAME", "The page that follows this entry"},
    {0},
};

static const struct flag diff_flags[] = {
    {"metadata", NULL, "Also show changes of mode, owner, times and attributes (U)"}, {0}};

static const struct flag find_flags[] = {
    {"ignore-case", NULL, "In any letter case (-i)"},
    {"snapshot", "SNAP", "Only in this snapshot"},
    {0},
};

static void add_snapshot_row(struct table *table, const struct snapshot *snapshot)
{
    struct buffer tags = {0}, paths = {0};
    char *id = memory_substring(snapshot->id, SNAPSHOT_SHORT_ID),
         *files = memory_printf("%" PRIu64, snapshot->total.files);
    struct strings some = {snapshot->paths.items, MIN(snapshot->paths.count, 5)};

    strings_join(&snapshot->tags, ",", &tags);
    strings_join(&some, " ", &paths);
    if (some.count < snapshot->paths.count)
        buffer_printf(&paths, " and %zu more", snapshot->paths.count - some.count);
    TABLE_ROW(table, id, units_local_time(snapshot->time_ms).text,
              snapshot_state_name(snapshot->state), files, units_size(snapshot->total.bytes).text,
              snapshot->host, buffer_text(&tags), buffer_text(&paths));
    buffer_free(&tags);
    buffer_free(&paths);
    free(id);
    free(files);
}

static enum status run_snapshots(struct cli *cli)
{
    struct choice choice = {0};
    struct table table = {0};
    enum status st = choice_load(cli, &choice);

    if (st == ST_OK)
        console_json_list(cli->console);
    for (size_t i = 0; st == ST_OK && i < choice.all.count; i++) {
        if (!snapshot_matches(&choice.all.items[i], &choice.filter))
            continue;
        if (!table.columns)
            TABLE_ROW(&table, "ID", "Time", "State", "Files", "Size", "Host", "Tags", "Paths");
        add_snapshot_row(&table, &choice.all.items[i]);
        console_json_item(cli->console, json_of_snapshot(&choice.all.items[i]));
    }
    if (st == ST_OK && !table.columns)
        env_note(cli->env, NOTE_INFO, "there are no snapshots%s",
                 choice.all.count ? " like that" : " yet");
    table_print(cli->console, &table);
    choice_free(&choice);
    return st;
}

static json_t *json_of_node(const char *path, const struct node *node)
{
    json_t *object =
        json_pack("{ss sI sI sI sI ss}", "type", node_type_name(node->type), "size",
                  JSON_INT(node->type == NODE_FILE ? node->content.size : 0), "mode",
                  JSON_INT(node->mode), "uid", JSON_INT(node->uid), "gid", JSON_INT(node->gid),
                  "mtime", units_iso_time(node->modified.seconds, node->modified.nanoseconds).text);
    char *target = memory_substring(node->target.data, node->target.size);

    json_object_set_new(object, "name", json_of_text(strrchr(path, '/') + 1));
    if (node->type == NODE_SYMLINK)
        json_set_exactly(object, "target", target);
    free(target);
    return json_with_path(object, path);
}

static void describe_mode(const struct node *node, struct buffer *out)
{
    char text[] = "?rwxrwxrwx";

    text[0] = "?-dlpscb"[node->type];
    for (unsigned bit = 0; bit < 9; bit++)
        if (!(node->mode & 0400U >> bit))
            text[1 + bit] = '-';
    for (unsigned bit = 0; bit < 3; bit++)
        if (node->mode & 04000U >> bit)
            text[3 + 3 * bit] = (text[3 + 3 * bit] == 'x' ? "sst" : "SST")[bit];
    buffer_add_text(out, text);
}

static enum status check_output(void)
{
    return ferror(stdout) ? fail_errno("cannot write the output") : ST_OK;
}

struct node_printer {
    struct cli *cli;
    bool names_snapshot;
    uint64_t count;
};

static enum status print_node(void *context, const struct snapshot *snapshot, const char *path,
                              const struct node *node)
{
    struct node_printer *printer = context;
    struct cli *cli = printer->cli;
    bool is_long = flag_is_set(cli, "long");
    struct buffer before = {0}, after = {0};

    printer->count++;
    if (cli->console->json) {
        json_t *object = json_of_node(path, node);

        if (printer->names_snapshot)
            json_object_set_new(object, "snapshot_id", json_string(snapshot->id));
        console_json_item(cli->console, object);
        return check_output();
    }
    if (printer->names_snapshot)
        buffer_printf(&before, "%.8s  %s  ", snapshot->id,
                      units_local_time(snapshot->time_ms).text);
    if (is_long) {
        describe_mode(node, &before);
        buffer_printf(&before, " %5" PRIu32 " %5" PRIu32 " %12" PRIu64 " %s ", node->uid, node->gid,
                      node->type == NODE_FILE ? node->content.size : 0,
                      units_local_time(MIN(MAX(node->modified.seconds, -TIME_MS_MAX), TIME_MS_MAX) *
                                       SECOND_MS)
                          .text);
    }
    if (is_long && node->type == NODE_SYMLINK) {
        buffer_add_text(&after, " -> ");
        text_escape_name(node->target, &after);
    }
    console_path_line(cli->console, buffer_text(&before), path, buffer_text(&after));
    buffer_free(&before);
    buffer_free(&after);
    return check_output();
}

/* From the first line of a list on, a command cannot be started over. */
static void begin_list(struct cli *cli)
{
    if (!cli->once_only)
        console_json_list(cli->console);
    cli->once_only = true;
}

static void close_library(struct cli *cli, struct library *library)
{
    if (cli->console->problems && library_awaits_partners(library))
        cli->exit_status = EXIT_LATER;
    library_free(library);
}

static enum status list_page(struct cli *cli, const struct browser *browser,
                             const struct choice *choice)
{
    const char *after = flag_value(cli, "after"), *count = flag_value(cli, "limit");
    uint64_t limit = UINT64_MAX;

    if (flag_is_set(cli, "recursive"))
        return fail(ST_USAGE, "--limit and --after page through one folder: leave --recursive out");
    if (count && units_parse_count(count, 1, UINT32_MAX, &limit) != ST_OK)
        return fail_within(ST_USAGE, "--limit");
    return browse_page(browser, choice->snapshot, choice->path, after ? basename(after) : "",
                       limit);
}

static enum status run_ls(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    struct node_printer printer = {.cli = cli};
    struct browser browser = {library_new(cli->disk), &observer, print_node, &printer};
    bool has_paths = cli->operands.count > 1;
    struct choice choice = {0};
    enum status st = choice_load(cli, &choice);

    for (size_t i = has_paths; st == ST_OK && i < cli->operands.count; i++) {
        if ((st = choice_make(&choice, cli->operands.items[0],
                              has_paths ? cli->operands.items[i] : NULL)) != ST_OK)
            break;
        begin_list(cli);
        if (flag_is_set(cli, "limit") || flag_is_set(cli, "after"))
            st = list_page(cli, &browser, &choice);
        else
            st = browse_list(&browser, choice.snapshot, choice.path,
                             !has_paths || flag_is_set(cli, "recursive"));
    }
    close_library(cli, browser.library);
    choice_free(&choice);
    return st;
}

static const char *why_none_found(const struct choice *choice)
{
    const struct snapshot *searched = choice->snapshot;

    if (!searched &&
        snapshots_find(&choice->all, "latest", &choice->filter, NULL, &searched) != ST_OK)
        return status_text();
    return "nothing matches; a pattern stands for a whole name, as '*.pdf' does";
}

static enum status run_find(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    struct node_printer printer = {.cli = cli, .names_snapshot = true};
    struct browser browser = {library_new(cli->disk), &observer, print_node, &printer};
    const char *only = flag_value(cli, "snapshot");
    struct patterns patterns = {0};
    struct choice choice = {0};
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < cli->operands.count; i++)
        st = patterns_add(&patterns, cli->operands.items[i], flag_is_set(cli, "ignore-case"));
    if (st == ST_OK)
        st = choice_load(cli, &choice);
    if (st == ST_OK && only)
        st = choice_make(&choice, only, NULL);
    if (st == ST_OK) {
        begin_list(cli);
        st = browse_find(&browser, &choice.all, &choice.filter, choice.snapshot, &patterns);
    }
    if (st == ST_OK && !printer.count)
        env_note(cli->env, NOTE_INFO, "%s", why_none_found(&choice));
    patterns_free(&patterns);
    close_library(cli, browser.library);
    choice_free(&choice);
    return st;
}

static enum status print_change(void *context, enum change change, const char *path,
                                const struct node *node)
{
    struct cli *cli = context;
    char letter[] = {(char)change, '\0'}, before[] = {(char)change, ' ', ' ', '\0'};

    if (change == CHANGE_METADATA && !flag_is_set(cli, "metadata"))
        return ST_OK;
    console_path_line(cli->console, before, path, node->type == NODE_FOLDER ? "/" : "");
    if (cli->console->json)
        console_json_item(
            cli->console,
            json_with_path(
                json_pack("{ss ss}", "change", letter, "type", node_type_name(node->type)), path));
    return check_output();
}

static enum status run_diff(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    struct library *library = library_new(cli->disk);
    struct choice choice = {0};
    enum status st = choice_load(cli, &choice);

    if (st == ST_OK)
        st = choice_make(&choice, cli->operands.items[0], NULL);

    const struct snapshot *first = choice.snapshot;
    char *first_path = memory_string(st == ST_OK ? choice.path : "");

    if (st == ST_OK && (st = choice_make(&choice, cli->operands.items[1], NULL)) == ST_OK) {
        begin_list(cli);
        st = browse_diff(library, &observer, (struct subtree){first, first_path},
                         (struct subtree){choice.snapshot, choice.path}, print_change, cli);
    }
    free(first_path);
    close_library(cli, library);
    choice_free(&choice);
    return st;
}

static enum status run_dump(struct cli *cli)
{
    struct observer observer = console_observer(cli->console);
    const char *named = cli->operands.items[0],
               *within = cli->operands.count > 1 ? cli->operands.items[1] : NULL;
    char *base = NULL;
    struct library *library = library_new(cli->disk);
    struct choice choice = {0};
    enum status st = choice_load(cli, &choice);

    cli->console->json = false; /* Stdout has the content, and nothing else. */
    if (st == ST_OK && !within && !strchr(named, ':'))
        st = fail(ST_USAGE, "say what to dump: kith dump SNAP PATH");
    if (st == ST_OK)
        base = choice_path(named, NULL);
    if (st == ST_OK)
        st = choice_make(&choice, named, within);
    cli->once_only = st == ST_OK;
    if (st == ST_OK)
        st = browse_dump(library, &observer, (struct subtree){choice.snapshot, choice.path}, base,
                         STDOUT_FILENO);
    free(base);
    close_library(cli, library);
    choice_free(&choice);
    return st;
}

static void say_ready(void *context)
{
    struct cli *cli = context;

    cli->once_only = true;
    puts("ready");
    fflush(stdout);
    env_note(cli->env, NOTE_INFO, "the snapshots are in %s; press Ctrl-C to unmount",
             cli->operands.items[0]);
}

static enum status run_mount(struct cli *cli)
{
    enum status st = disk_catch_up(cli->disk, DISK_READ);

    return st == ST_OK ? mount_snapshots(cli->disk, cli->operands.items[0], say_ready, cli) : st;
}

const struct command browse_commands[] = {
    {
        .name = "snapshots",
        .operands = "",
        .summary = "List the snapshots, oldest first",
        .needs = NEEDS_DISK,
        .run = run_snapshots,
        .flags = {filter_flags},
    },
    {
        .name = "ls",
        .operands = "SNAP [PATH...]",
        .summary = "List a snapshot, or folders in it",
        .least = 1,
        .most = ANY_NUMBER,
        .needs = NEEDS_DISK,
        .run = run_ls,
        .flags = {long_flag, ls_flags, filter_flags},
    },
    {
        .name = "find",
        .operands = "PATTERN...",
        .summary = "Find files in all snapshots",
        .least = 1,
        .most = ANY_NUMBER,
        .needs = NEEDS_DISK,
        .run = run_find,
        .flags = {long_flag, find_flags, filter_flags},
    },
    {
        .name = "diff",
        .operands = "SNAP[:PATH] SNAP[:PATH]",
        .summary = "Show what was added (+), removed (-), changed (M) or replaced (T)",
        .least = 2,
        .most = 2,
        .needs = NEEDS_DISK,
        .run = run_diff,
        .flags = {diff_flags},
    },
    {
        .name = "dump",
        .operands = "SNAP PATH",
        .summary = "Write a file to stdout, or a folder as a tar archive",
        .least = 1,
        .most = 2,
        .needs = NEEDS_DISK,
        .run = run_dump,
        .flags = {filter_flags},
    },
    {
        .name = "mount",
        .operands = "DIR",
        .summary = "Show all snapshots as a read-only file system",
        .least = 1,
        .most = 1,
        .needs = NEEDS_DISK,
        .run = run_mount,
    },
    {0},
};
