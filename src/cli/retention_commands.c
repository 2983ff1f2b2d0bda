/* forget and prune. */
#include "src/cli/cli.h"

#include "base/units.h"
#include "src/cli/summary.h"

#include <string.h>

static const struct flag forget_flags[] = {
    {"group-by", "WHAT", "Apply the policy to each group by host, paths or tags (host,paths)"},
    {"prune", NULL, "Then free the space"},
    {0},
};

static const struct flag prune_flags[] = {
    {"max-unused", "X%", "Repack until at most this much is unused (5%)"},
    {"max-repack-size", "SIZE", "Most to rewrite in this run"},
    {"abandon-unreadable", NULL, "Give up lists of snapshots that are beyond repair"},
    {"dry-run", NULL, "Show what would go, and remove nothing"},
    {0},
};

static enum status read_prune_options(const struct cli *cli, struct prune_options *out)
{
    const char *unused = flag_value(cli, "max-unused");

    *out = (struct prune_options){.max_unused = PRUNE_MAX_UNUSED_DEFAULT,
                                  .max_repack_bytes = UINT64_MAX,
                                  .abandon_unreadable = flag_is_set(cli, "abandon-unreadable"),
                                  .dry_run = flag_is_set(cli, "dry-run")};

    enum status st = flag_size(cli, "max-repack-size", &out->max_repack_bytes);

    if (unused && strcmp(unused, "unlimited") == 0)
        out->max_unused = (double)SIZE_BYTES_MAX;
    else if (st == ST_OK)
        st = flag_fraction(cli, "max-unused", &out->max_unused);
    return st;
}

/* Sets `*summary` on success. */
static enum status prune_and_summarise(struct cli *cli, const struct prune_options *options,
                                       json_t **summary)
{
    struct observer observer = console_observer(cli->console);
    struct prune_totals totals;
    enum status st = prune(cli->disk, options, &observer, &totals);

    if (st == ST_OK)
        *summary = summarise_prune(cli->console, &totals, options->dry_run);
    return st;
}

static enum status run_prune(struct cli *cli)
{
    struct prune_options options;
    json_t *summary;
    enum status st = read_prune_options(cli, &options);

    if (st == ST_OK && (st = prune_and_summarise(cli, &options, &summary)) == ST_OK)
        console_json(cli->console, summary);
    return st;
}

static enum status read_forget_options(const struct cli *cli, struct forget_options *out)
{
    const char *grouping = flag_value(cli, "group-by");
    enum status st = grouping_parse(grouping ? grouping : "host,paths", &out->policy.grouping);

    out->dry_run = flag_is_set(cli, "dry-run");
    strings_add_all(&out->names, &cli->operands);
    if (st == ST_OK)
        st = flag_policy(cli, &out->policy);
    return st == ST_OK ? flag_filter(cli, &out->filter) : st;
}

static enum status run_forget(struct cli *cli)
{
    struct forget_options options = {0};
    struct forget_result result = {0};
    struct prune_options pruning;
    json_t *summary = NULL, *pruned = NULL;
    enum status st = read_forget_options(cli, &options);

    if (st == ST_OK)
        st = read_prune_options(cli, &pruning);
    if (st == ST_OK && (st = forget(cli->disk, &options, &result)) == ST_OK) {
        summary = summarise_forget(cli->console, &result, options.dry_run);
        cli->once_only = options.names.count > 0;
    }
    if (st == ST_OK && flag_is_set(cli, "prune") && !options.dry_run &&
        (st = prune_and_summarise(cli, &pruning, &pruned)) == ST_OK)
        json_object_set_new(summary, "prune", pruned);
    if (st == ST_OK && !flag_is_set(cli, "prune") && !options.dry_run && result.removed)
        console_say(cli->console, "`kith prune` frees their space.");
    if (summary)
        console_json(cli->console, summary);
    forget_result_free(&result);
    forget_options_free(&options);
    return st;
}

const struct command retention_commands[] = {
    {
        .name = "forget",
        .operands = "[SNAP...]",
        .summary = "Remove snapshots, by name or by a policy",
        .most = ANY_NUMBER,
        .needs = NEEDS_DISK,
        .run = run_forget,
        .flags = {policy_flags, filter_flags, forget_flags, prune_flags},
    },
    {
        .name = "prune",
        .operands = "",
        .summary = "Free the space that no snapshot needs",
        .needs = NEEDS_DISK,
        .run = run_prune,
        .flags = {prune_flags},
    },
    {0},
};
