/* Listing, adding, changing and removing partners, and shelf reset. */
#include "src/cli/cli.h"

#include "base/units.h"
#include "cleaner/cleaner.h"
#include "src/cli/status_view.h"
#include "src/daemon/hosted.h"
#include "src/daemon/partners.h"
#include "src/daemon/warnings.h"

static const struct flag folder_flags[] = {
    {"space", "SIZE", "Most to use of it (all that its disk has)"}, {0}};
static const struct flag bucket_flags[] = {{"space", "SIZE", "Most to use of it (no limit)"}, {0}};
static const struct flag remove_flags[] = {
    {"lost", NULL, "Its blocks are gone: do not count on them"}, {0}};
static const struct flag release_flags[] = {
    {"all", NULL, "Delete its whole backup here, and give it no more space"}, {0}};
static const struct flag ping_flags[] = {
    {"unattended", NULL, "Print nothing, and send the warnings that are due"}, {0}};

static const struct flag set_flags[] = {
    {"address", "HOST:PORT|DIR|URL", "Where it is now; may be repeated for a peer"},
    {"keep", NULL, "Take back `partner remove`"},
    {0},
};

static enum status run_list(struct cli *cli)
{
    struct overview overview = {0};
    enum status st = overview_take(cli->disk, &overview);

    if (st == ST_OK) {
        console_json(cli->console, status_partners_json(&overview));
        status_print_partners(cli->console, &overview, true);
    }
    if (st == ST_OK && !overview.health.partner_count)
        console_say(cli->console, "No partners yet.");
    overview_free(&overview);
    return st;
}

static enum status run_ping(struct cli *cli)
{
    enum status st = cleaner_ping(cli->disk);

    if (st != ST_OK)
        return st;
    return flag_is_set(cli, "unattended") ? warnings_send(cli->disk) : run_list(cli);
}

/* For commands whose first operand names the partner that they have changed. */
static enum status conclude(struct cli *cli, enum status st)
{
    if (st == ST_OK)
        console_json(cli->console, json_pack("{so}", "name", json_of_text(cli->operands.items[0])));
    if (st == ST_OK && !cli->home->as_of_ms)
        partners_announce(cli->home);
    return st;
}

static enum status credentials_of(const struct cli *cli, struct credentials *out)
{
    enum status st =
        credentials_load(flag_value(cli, "credentials"), flag_value(cli, "region"), out);

    return st == ST_MISSING ? ST_USAGE : st;
}

static enum status run_set(struct cli *cli)
{
    struct partner_change change = {.has_space = flag_is_set(cli, "space"),
                                    .has_hold = flag_is_set(cli, "hold"),
                                    .name = flag_value(cli, "name"),
                                    .keep = flag_is_set(cli, "keep")};
    enum status st = flag_terms(cli, &change.terms);
    struct credentials credentials = {0};

    flag_values(cli, "address", &change.addresses);
    if (st == ST_OK && (flag_is_set(cli, "credentials") || flag_is_set(cli, "region"))) {
        st = flag_is_set(cli, "credentials")
                 ? credentials_of(cli, &credentials)
                 : credentials_set(&credentials, "region", flag_value(cli, "region"));
        change.credentials = &credentials;
    }
    if (st == ST_OK && !change.has_space && !change.has_hold && !change.name && !change.keep &&
        !change.addresses.count && !change.credentials)
        st =
            fail(ST_USAGE,
                 "say what to change: --space, --hold, --address, --name, --credentials or --keep");
    if (st == ST_OK)
        st = partner_set(cli->home, cli->operands.items[0], &change);
    strings_free(&change.addresses);
    return conclude(cli, st);
}

static enum status run_add_folder(struct cli *cli)
{
    uint64_t space_bytes = SIZE_BYTES_MAX;
    enum status st = flag_size(cli, "space", &space_bytes);

    if (st == ST_OK)
        st = partner_add_folder(cli->home, cli->operands.items[0], cli->operands.items[1],
                                space_bytes);
    if (st == ST_OK)
        console_say(cli->console, "Added the folder %s. Print a new kit with `kith kit`.",
                    cli->operands.items[0]);
    return conclude(cli, st);
}

static enum status run_add_bucket(struct cli *cli)
{
    uint64_t space_bytes = SIZE_BYTES_MAX;
    struct credentials credentials;
    enum status st = flag_size(cli, "space", &space_bytes);

    if (st == ST_OK)
        st = credentials_of(cli, &credentials);
    if (st == ST_OK)
        st = partner_add_bucket(cli->home, cli->operands.items[0], cli->operands.items[1],
                                &credentials, space_bytes);
    if (st == ST_OK)
        console_say(cli->console,
                    "Added the bucket %s. Print a new kit with `kith kit`, and keep the "
                    "credentials too: they are not in it.",
                    cli->operands.items[0]);
    return conclude(cli, st);
}

static enum status run_remove(struct cli *cli)
{
    const char *name = cli->operands.items[0];
    uint64_t hosted_bytes;
    enum status st = partner_remove(cli->home, name, flag_is_set(cli, "lost"), &hosted_bytes);

    if (st == ST_OK)
        console_say(cli->console,
                    "%s gets no more blocks. The cleaner replaces those that it had, where other "
                    "partners can take them; `kith clean` does so now.",
                    name);
    if (st == ST_OK && hosted_bytes)
        console_say(cli->console,
                    "We go on keeping its own %s, until `kith partner release --all`.",
                    units_size(hosted_bytes).text);
    return conclude(cli, st);
}

static enum status run_release(struct cli *cli)
{
    uint64_t freed_bytes;
    enum status st =
        partner_release(cli->home, cli->operands.items[0], flag_is_set(cli, "all"), &freed_bytes);

    if (st == ST_OK) {
        console_say(cli->console, "Freed %s.", units_size(freed_bytes).text);
        console_json(cli->console, json_pack("{sI}", "freed_bytes", JSON_INT(freed_bytes)));
    }
    return st;
}

static enum status run_shelf_reset(struct cli *cli)
{
    bool made;
    enum status st = hosted_make_shelf(cli->home, &made);

    if (st == ST_OK) {
        console_say(cli->console,
                    made ? "Made the shelf. The partners' cleaners will fill it again."
                         : "The shelf is there and in order, so it was left as it is.");
        console_json(cli->console, json_pack("{sb}", "made", made));
    }
    return st;
}

const struct command partner_commands[] = {
    {
        .name = "partner list",
        .operands = "",
        .summary = "Show the partners",
        .needs = NEEDS_DISK,
        .run = run_list,
    },
    {
        .name = "partner ping",
        .operands = "",
        .summary = "Call every partner, and show them",
        .needs = NEEDS_DISK,
        .run = run_ping,
        .flags = {ping_flags},
    },
    {
        .name = "partner set",
        .operands = "NAME",
        .summary = "Change a partner's terms, address or name",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_set,
        .flags = {terms_flags, set_flags, partner_name_flag, credentials_flags},
    },
    {
        .name = "partner add-folder",
        .operands = "NAME DIR",
        .summary = "Use a disk or a mounted share as a partner",
        .least = 2,
        .most = 2,
        .needs = NEEDS_HOME,
        .run = run_add_folder,
        .flags = {folder_flags},
    },
    {
        .name = "partner add-bucket",
        .operands = "NAME URL",
        .summary = "Use an S3 bucket as a partner",
        .least = 2,
        .most = 2,
        .needs = NEEDS_HOME,
        .run = run_add_bucket,
        .flags = {bucket_flags, credentials_flags},
    },
    {
        .name = "partner remove",
        .operands = "NAME",
        .summary = "Have the cleaner replace a partner",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_remove,
        .flags = {remove_flags},
    },
    {
        .name = "partner release",
        .operands = "NAME",
        .summary = "As host, free what is on hold for a partner",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_release,
        .flags = {release_flags},
    },
    {
        .name = "shelf reset",
        .operands = "",
        .summary = "Make an empty shelf after its disk was replaced",
        .needs = NEEDS_HOME,
        .run = run_shelf_reset,
    },
    {0},
};
