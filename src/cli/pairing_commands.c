/* invite, preview, accept and contact. */
#include "src/cli/cli.h"

#include "base/file.h"
#include "base/units.h"
#include "proto/code.h"
#include "proto/pairing.h"
#include "src/cli/qr.h"
#include "src/daemon/invitations.h"
#include "src/daemon/partners.h"
#include "src/daemon/serve.h"

#include <stdio.h>
#include <string.h>

static const struct flag invite_flags[] = {
    {"expires", "DURATION", "How long the code works (7d)"},
    {"qr", NULL, "Also draw it as a QR code, on stderr"},
    {0},
};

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
                 ? flag_terms(cli, &gives)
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
    struct acceptance acceptance = {.name = flag_value(cli, "name"),
                                    .has_space = flag_is_set(cli, "space"),
                                    .has_hold = flag_is_set(cli, "hold")};
    const struct member *member;
    struct buffer code = {0};
    enum status st = flag_terms(cli, &acceptance.gives);

    if (st == ST_OK)
        st = read_code(cli, &code);
    acceptance.code = buffer_text(&code);
    if (st == ST_OK)
        st = invitation_accept(cli->home, &acceptance, &member);
    buffer_wipe(&code);
    if (st != ST_OK)
        return st;
    console_json(cli->console, json_pack("{so ss}", "name", json_of_text(member->card.name), "kind",
                                         partner_kind_name(member->card.kind)));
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

const struct command pairing_commands[] = {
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
        .summary = "Pair with a friend, by default on equal terms; - reads stdin",
        .least = 1,
        .most = ANY_NUMBER,
        .needs = NEEDS_HOME,
        .run = run_accept,
        .flags = {terms_flags, partner_name_flag},
    },
    {
        .name = "contact",
        .operands = "",
        .summary = "Print the line by which a recovering friend reaches us",
        .needs = NEEDS_HOME,
        .run = run_contact,
    },
    {0},
};
