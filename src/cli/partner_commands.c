/* invite, accept, contact, partner and shelf. */
#include "src/cli/cli.h"

#include "base/child.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "cleaner/cleaner.h"
#include "proto/code.h"
#include "proto/pairing.h"
#include "src/cli/qr.h"
#include "src/cli/status_view.h"
#include "src/daemon/invitations.h"
#include "src/daemon/partners.h"
#include "src/daemon/serve.h"

#include <stdio.h>
#include <string.h>

static const struct flag terms_flags[] = {
    {"space", "SIZE", "How much we give; may be 0"},
    {"hold", "DURATION", "How long we keep what it deletes"},
    {0},
};

static const struct flag invite_flags[] = {
    {"expires", "DURATION", "How long the code works (7d)"},
    {"qr", NULL, "Also draw it as a QR code, on stderr"},
    {0},
};

static const struct flag name_flag[] = {{"name", "NAME", "What to call the partner here"}, {0}};
static const struct flag folder_flags[] = {
    {"space", "SIZE", "Most to use of it (all that its disk has)"}, {0}};
static const struct flag bucket_flags[] = {{"space", "SIZE", "Most to use of it (no limit)"}, {0}};
static const struct flag remove_flags[] = {
    {"lost", NULL, "Its blocks are gone: do not count on them"}, {0}};
static const struct flag release_flags[] = {
    {"all", NULL, "Delete its whole backup here, and give it no more space"}, {0}};
static const struct flag ping_flags[] = {
    {"unattended", NULL, "Print nothing, and send the warnings that are due"}, {0}};

const struct flag credentials_flags[] = {
    {"credentials", "FILE", "A bucket's keys, in the form of ~/.aws/credentials"},
    {"region", "REGION", "The region that goes with them, if the store does not tell"},
    {0},
};

static const struct flag set_flags[] = {
    {"address", "HOST:PORT|DIR|URL", "Where it is now; may be repeated for a peer"},
    {"keep", NULL, "Take back `partner remove`"},
    {0},
};

static enum status terms_of(const struct cli *cli, struct terms *out)
{
    enum status st = flag_size(cli, "space", &out->space_bytes);

    return st == ST_OK ? flag_duration(cli, "hold", &out->hold_ms) : st;
}

static void print_code(struct cli *cli, const char *field, struct buffer *code)
{
    console_line(cli->console, "%s", buffer_text(code));
    console_json(cli->console, json_pack("{ss}", field, buffer_text(code)));
    fflush(stdout);
    if (flag_is_set(cli, "qr"))
        qr_draw(buffer_text(code), stderr);
    if (!serve_is_running(cli->home))
        env_note(cli->env, NOTE_INFO,
                 "`kith serve` must be running here when your friend uses this");
}

static enum status run_invite(struct cli *cli)
{
    struct terms gives = {.hold_ms = HOLD_DEFAULT_MS};
    int64_t lifetime_ms = INVITATION_LIFETIME_MS;
    struct buffer code = {0};
    const char *offer = cli->home->settings.offer;
    enum status st = *offer ? units_parse_size(offer, &gives.space_bytes) : ST_OK;

    if (st == ST_OK)
        st = *offer || flag_is_set(cli, "space")
                 ? terms_of(cli, &gives)
                 : fail(ST_USAGE, "say how much you give with --space SIZE; it may be 0");
    if (st == ST_OK)
        st = flag_duration(cli, "expires", &lifetime_ms);
    if (st == ST_OK)
        st = invitation_issue(cli->home, &gives, lifetime_ms, &code);
    if (st == ST_OK)
        print_code(cli, "code", &code);
    buffer_wipe(&code);
    return st;
}

static void print_member(struct cli *cli, const struct member *member)
{
    console_json(cli->console, json_pack("{so ss}", "name", json_of_text(member->card.name), "kind",
                                         partner_kind_name(member->card.kind)));
}

/* A code that mail has wrapped arrives as several words. */
static enum status read_code(const struct cli *cli, struct buffer *code)
{
    if (cli->operands.count == 1 && strcmp(cli->operands.items[0], "-") == 0)
        return text_load(AT_FDCWD, "-", CODE_TEXT_MAX, code);
    strings_join(&cli->operands, " ", code);
    return ST_OK;
}

static void print_invitation(struct cli *cli, const struct invitation *invitation)
{
    const struct party *host = &invitation->host;
    bool expired = env_wall_ms(cli->env) >= invitation->expires_ms;

    console_line(cli->console, "%s gives %s, with a hold of %s. The invitation %s on %s.",
                 host->card.name, units_size(host->gives.space_bytes).text,
                 units_duration(host->gives.hold_ms).text, expired ? "expired" : "expires",
                 units_local_time(invitation->expires_ms).text);
    for (size_t i = 0; i < host->card.routes.count; i++)
        console_line(cli->console, "Accepting calls %s", host->card.routes.items[i]);
    console_json(cli->console,
                 json_pack("{so so sI sI so sb}", "name", json_of_text(host->card.name), "routes",
                           json_of_strings(&host->card.routes), "space_bytes",
                           JSON_INT(host->gives.space_bytes), "hold_seconds",
                           JSON_INT(host->gives.hold_ms / SECOND_MS), "expires",
                           json_of_time(invitation->expires_ms), "expired", expired));
}

static enum status run_preview(struct cli *cli)
{
    struct invitation invitation = {0};
    struct buffer code = {0};
    enum status st = read_code(cli, &code);

    if (st == ST_OK && (st = invitation_decode(buffer_text(&code), &invitation)) == ST_OK)
        print_invitation(cli, &invitation);
    card_free(&invitation.host.card);
    crypto_wipe(&invitation, sizeof invitation);
    buffer_wipe(&code);
    return st;
}

static enum status run_accept(struct cli *cli)
{
    struct acceptance acceptance = {
        NULL, flag_value(cli, "name"), flag_is_set(cli, "space"), flag_is_set(cli, "hold"), {0}};
    const struct member *member;
    struct buffer code = {0};
    enum status st = terms_of(cli, &acceptance.gives);

    if (st == ST_OK)
        st = read_code(cli, &code);
    acceptance.code = buffer_text(&code);
    if (st == ST_OK)
        st = invitation_accept(cli->home, &acceptance, &member);
    buffer_wipe(&code);
    if (st != ST_OK)
        return st;
    print_member(cli, member);
    console_say(cli->console,
                "Paired with %s, who gives %s and gets %s. Print a new kit with `kith kit`.",
                member->card.name, units_size(member->it_gives.space_bytes).text,
                units_size(member->we_give.space_bytes).text);
    partners_announce(cli->home);
    return ST_OK;
}

static enum status run_contact(struct cli *cli)
{
    struct buffer code = {0};
    struct card card;

    home_card(cli->home, &card);

    enum status st = card.routes.count
                         ? ST_OK
                         : fail(ST_USAGE, "this machine cannot be reached: node.listen is none");

    contact_encode(&card, &code);
    if (st == ST_OK)
        print_code(cli, "contact", &code);
    card_free(&card);
    buffer_free(&code);
    return st;
}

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
    return flag_is_set(cli, "unattended") ? overview_warn(cli->disk) : run_list(cli);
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
    enum status st = terms_of(cli, &change.terms);
    struct credentials credentials;

    flag_values(cli, "address", &change.addresses);
    if (st == ST_OK && (flag_is_set(cli, "credentials") || flag_is_set(cli, "region"))) {
        st = credentials_of(cli, &credentials);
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
                    "%s gets no more blocks. The cleaner replaces those that it had; `kith clean` "
                    "does so now.",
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
    enum status st = partners_reset_shelf(cli->home, &made);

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
        .name = "invite",
        .operands = "--space SIZE",
        .summary = "Print a code with which one friend can pair",
        .needs = NEEDS_HOME,
        .run = run_invite,
        .flags = {terms_flags, invite_flags},
    },
    {
        .name = "preview",
        .operands = "CODE",
        .summary = "Show what an invitation offers, without calling anyone",
        .least = 1,
        .most = ANY_NUMBER,
        .needs = NEEDS_NOTHING,
        .run = run_preview,
    },
    {
        .name = "accept",
        .operands = "CODE",
        .summary = "Pair with a friend, by default on the same terms back",
        .least = 1,
        .most = ANY_NUMBER,
        .needs = NEEDS_HOME,
        .run = run_accept,
        .flags = {terms_flags, name_flag},
    },
    {
        .name = "contact",
        .operands = "",
        .summary = "Print the line by which a recovering friend reaches us",
        .needs = NEEDS_HOME,
        .run = run_contact,
    },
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
        .flags = {terms_flags, set_flags, name_flag, credentials_flags},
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
