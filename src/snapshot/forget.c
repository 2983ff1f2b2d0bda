/* Deciding what goes, and deciding again if someone else commits first. */
#include "src/snapshot/forget.h"

#include "base/memory.h"

#include <stdlib.h>

enum {
    ATTEMPTS = 5
};

void forget_options_free(struct forget_options *options)
{
    strings_free(&options->names);
    strings_free(&options->policy.tags);
    snapshot_filter_free(&options->filter);
}

void forget_result_free(struct forget_result *result)
{
    for (size_t i = 0; result->verdicts && i < result->snapshots.count; i++)
        strings_free(&result->verdicts[i].reasons);
    free(result->verdicts);
    snapshots_free(&result->snapshots);
    *result = (struct forget_result){0};
}

static enum status check_options(const struct forget_options *options)
{
    if (!options->names.count)
        return policy_check_keeps_some(&options->policy);
    if (!policy_is_empty(&options->policy))
        return fail(ST_USAGE, "nothing was removed: name snapshots or give a policy, not both");
    return ST_OK;
}

enum status forget_decide(const struct forget_options *options, int64_t now_ms,
                          struct forget_result *out)
{
    enum status st = check_options(options);

    out->verdicts = memory_zeroed(out->snapshots.count, sizeof *out->verdicts);
    if (st == ST_OK && !options->names.count)
        st = policy_apply(&options->policy, &options->filter, &out->snapshots, now_ms,
                          out->verdicts);
    for (size_t i = 0; st == ST_OK && i < options->names.count; i++) {
        const struct snapshot *named;

        st = snapshots_find(&out->snapshots, options->names.items[i], &options->filter, NULL,
                            &named);
        if (st == ST_OK && !snapshot_matches(named, &options->filter))
            st = fail(ST_USAGE,
                      "snapshot %.8s does not have that tag, path and host; is one mistyped?",
                      named->id);
        if (st == ST_OK)
            out->verdicts[named - out->snapshots.items].considered = true;
        else
            status_prefix("nothing was removed");
    }
    for (size_t i = 0; st == ST_OK && i < out->snapshots.count; i++)
        out->removed += out->verdicts[i].considered && !out->verdicts[i].kept;
    return st;
}

static enum status decide(struct disk *disk, const struct forget_options *options,
                          struct forget_result *out)
{
    forget_result_free(out);

    enum status st = snapshots_load(disk, &out->snapshots);

    return st == ST_OK ? forget_decide(options, env_wall_ms(disk_env(disk)), out) : st;
}

static enum status remove_decided(struct draft *draft, const struct forget_result *result)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < result->snapshots.count; i++)
        if (result->verdicts[i].considered && !result->verdicts[i].kept)
            st = snapshot_remove(draft, &result->snapshots.items[i]);
    return st == ST_OK ? draft_commit(draft) : st;
}

/* "latest" must go on meaning the snapshot that it meant at first. */
static void list_named(const struct forget_result *result, struct strings *ids)
{
    for (size_t i = 0; i < result->snapshots.count; i++)
        if (result->verdicts[i].considered)
            strings_add(ids, result->snapshots.items[i].id);
}

enum status forget(struct disk *disk, const struct forget_options *asked, struct forget_result *out)
{
    struct forget_options options = *asked;
    struct draft *draft = NULL;
    struct strings ids = {0};
    enum status st = check_options(asked);

    if (st != ST_OK)
        return st;
    st = options.dry_run ? disk_catch_up(disk, DISK_READ) : draft_open(disk, DRAFT_RESERVE, &draft);
    for (unsigned attempt = 1; st == ST_OK; attempt++) {
        if ((st = decide(disk, &options, out)) == ST_OK && draft && out->removed)
            st = remove_decided(draft, out);
        if (st != ST_STALE || attempt == ATTEMPTS)
            break;
        if (attempt == 1 && asked->names.count) {
            list_named(out, &ids);
            options.names = ids;
        }
        st = ST_OK;
    }
    strings_free(&ids);
    draft_close(draft);
    return st;
}
