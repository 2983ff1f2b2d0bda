/* The flags that several commands share, and reading the values of those that were given. */
#include "src/cli/cli.h"

#include "base/memory.h"
#include "base/path.h"
#include "base/units.h"

#include <stdlib.h>
#include <string.h>

const struct flag filter_flags[] = {
    {"tag", "TAG[,TAG]", "Only snapshots with all these tags"},
    {"path", "PATH", "Only snapshots with this source"},
    {"host", "NAME", "Only snapshots from this machine"},
    {0},
};

const struct flag terms_flags[] = {
    {"space", "SIZE", "How much we give; may be 0"},
    {"hold", "DURATION", "How long we keep what it deletes (14d in an invitation)"},
    {0},
};

const struct flag partner_name_flag[] = {{"name", "NAME", "What to call the partner here"}, {0}};

const struct flag credentials_flags[] = {
    {"credentials", "FILE", "A bucket's keys, in the form of ~/.aws/credentials"},
    {"region", "REGION", "The region that goes with them, if the store does not tell"},
    {0},
};

const char *flag_value(const struct cli *cli, const char *name)
{
    for (size_t i = cli->names.count; i > 0; i--)
        if (strcmp(cli->names.items[i - 1], name) == 0)
            return cli->values.items[i - 1];
    return NULL;
}

bool flag_is_set(const struct cli *cli, const char *name)
{
    return flag_value(cli, name) != NULL;
}

void flag_values(const struct cli *cli, const char *name, struct strings *out)
{
    for (size_t i = 0; i < cli->names.count; i++)
        if (strcmp(cli->names.items[i], name) == 0)
            strings_add(out, cli->values.items[i]);
}

static enum status within_flag(enum status st, const char *name)
{
    return st == ST_OK ? st : fail_within(st, "--%s", name);
}

enum status flag_size(const struct cli *cli, const char *name, uint64_t *out)
{
    const char *value = flag_value(cli, name);

    return value ? within_flag(units_parse_size(value, out), name) : ST_OK;
}

enum status flag_duration(const struct cli *cli, const char *name, int64_t *out)
{
    const char *value = flag_value(cli, name);

    return value ? within_flag(units_parse_duration(value, out), name) : ST_OK;
}

enum status flag_fraction(const struct cli *cli, const char *name, double *out)
{
    const char *value = flag_value(cli, name);

    return value ? within_flag(units_parse_percent(value, out), name) : ST_OK;
}

enum status flag_policy(const struct cli *cli, struct policy *out)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < cli->names.count; i++)
        if (flag_find(policy_flags, cli->names.items[i]) &&
            (st = policy_flag_set(out, cli->names.items[i], cli->values.items[i])) != ST_OK)
            status_prefix("--%s", cli->names.items[i]);
    return st;
}

enum status flag_filter(const struct cli *cli, struct snapshot_filter *out)
{
    enum status st = ST_OK;

    flag_values(cli, "tag", &out->tags);
    flag_values(cli, "host", &out->hosts);
    flag_values(cli, "path", &out->paths);
    for (size_t i = 0; st == ST_OK && i < out->paths.count; i++) {
        char *absolute = NULL;

        if ((st = path_absolute(out->paths.items[i], &absolute)) == ST_OK)
            memory_replace(&out->paths.items[i], absolute);
        free(absolute);
    }
    return st;
}

enum status flag_terms(const struct cli *cli, struct terms *out)
{
    enum status st = flag_size(cli, "space", &out->space_bytes);

    return st == ST_OK ? flag_duration(cli, "hold", &out->hold_ms) : st;
}
