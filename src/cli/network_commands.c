/* doctor, partner announce, and the commands for carried disks. */
#include "src/cli/cli.h"

#include "base/units.h"
#include "src/daemon/carried.h"
#include "src/daemon/doctor.h"
#include "src/daemon/herald.h"
#include "store/disk/gossip.h"
#include "store/disk/shipment.h"

#include <inttypes.h>

static const struct flag announce_flags[] = {{"unattended", NULL, "As the daemon runs it: quietly"},
                                             {0}};
static const struct flag ship_flags[] = {
    {"done", NULL, "The partner has imported the disk: use the network again"}, {0}};

static enum status run_doctor(struct cli *cli)
{
    struct diagnosis diagnosis = {0};
    enum status st = doctor_examine(cli->disk, &diagnosis);

    if (st == ST_OK)
        console_json_list(cli->console);
    for (size_t i = 0; st == ST_OK && i < diagnosis.count; i++) {
        const struct finding *finding = &diagnosis.findings[i];

        console_line(cli->console, "%-6s  %s", finding->fine ? "ok" : "CHANGE", finding->text);
        console_json_item(cli->console,
                          json_pack("{ss sb so}", "topic", finding->topic, "ok", finding->fine,
                                    "message", json_of_text(finding->text)));
        if (!finding->fine)
            cli->exit_status = EXIT_FAILED;
    }
    diagnosis_free(&diagnosis);
    return st;
}

static enum status run_announce(struct cli *cli)
{
    bool unattended = flag_is_set(cli, "unattended");
    struct announcement announcement = {.insist = !unattended};
    const struct strings *untold = &announcement.untold;
    struct buffer text = {0};
    struct card card;
    enum status st = home_check_writable(cli->home);

    if (st != ST_OK)
        return st;
    if (herald_map_port(cli->home) != ST_OK) {
        env_note(cli->env, unattended ? NOTE_DETAIL : NOTE_WARNING, "the port is not mapped: %s",
                 status_text());
        cli->exit_status = EXIT_LATER;
    }
    home_card(cli->home, &card);
    st = gossip_announce(cli->disk, &announcement);
    if (announcement.outranked)
        env_note(cli->env, NOTE_WARNING, "%s",
                 unattended ? GOSSIP_OUTRANKED_ADVICE
                            : "some partners keep to another address; their operators can change "
                              "it with `kith partner set --address`");
    if (untold->count || (announcement.outranked && !unattended))
        cli->exit_status = EXIT_LATER;
    if (st == ST_OK && !unattended) {
        strings_join(&card.routes, " ", &text);
        console_say(cli->console, "This machine is at: %s",
                    text.size ? buffer_text(&text) : "no address");
        for (size_t i = 0; i < untold->count; i++)
            env_note(cli->env, NOTE_WARNING, "%s could not be told", untold->items[i]);
        console_json(cli->console, json_pack("{so so}", "routes", json_of_strings(&card.routes),
                                             "untold", json_of_strings(untold)));
    }
    card_free(&card);
    strings_free(&announcement.untold);
    buffer_free(&text);
    return st;
}

static enum status run_ship(struct cli *cli)
{
    const char *name = cli->operands.items[0];
    bool done = flag_is_set(cli, "done");
    uint64_t undelivered = 0;

    if (done != (cli->operands.count == 1))
        return fail(ST_USAGE, "give the disk's folder to begin, or --done to end");

    enum status st = done ? shipment_end(cli->disk, name, &undelivered)
                          : shipment_begin(cli->disk, name, cli->operands.items[1]);

    if (st != ST_OK)
        return st;
    if (done)
        console_say(cli->console, "Blocks for %s go over the network again.", name);
    else
        console_say(cli->console,
                    "Blocks for %s now go to the disk. Back up, carry the disk over, have your "
                    "friend run `kith shelf import DIR`, and then run this with --done.",
                    name);
    if (undelivered)
        env_note(cli->env, NOTE_WARNING,
                 "%s has not reported %" PRIu64
                 " shipped block%s; keep the disk until it has imported it, since "
                 "the cleaner can send again only what other partners have enough of",
                 name, undelivered, text_plural(undelivered));
    console_json(cli->console, json_pack("{so sb sI}", "name", json_of_text(name), "shipping",
                                         !done, "undelivered_blocks", JSON_INT(undelivered)));
    return ST_OK;
}

static enum status summarise_transfer(struct cli *cli, const struct transfer *transfer,
                                      enum status st)
{
    if (st != ST_OK)
        return st;
    console_say(cli->console, "Copied %" PRIu64 " block%s, %s.", transfer->blocks,
                text_plural(transfer->blocks), units_size(transfer->bytes).text);
    if (transfer->held)
        env_note(
            cli->env, NOTE_INFO,
            "left out %" PRIu64
            " deleted block%s on hold; after ransomware, the owner must run `kith revive` first",
            transfer->held, text_plural(transfer->held));
    if (transfer->failed) {
        env_note(cli->env, NOTE_WARNING,
                 "%" PRIu64 " could not be copied (%s); the owner's cleaner can make them again",
                 transfer->failed, transfer->why.text);
        cli->exit_status = EXIT_PARTIAL;
    }
    console_json(cli->console,
                 json_pack("{ss sI sI sI}", "message_type", "summary", "blocks",
                           JSON_INT(transfer->blocks), "bytes", JSON_INT(transfer->bytes), "errors",
                           JSON_INT(transfer->failed)));
    return ST_OK;
}

static enum status run_import(struct cli *cli)
{
    struct transfer transfer = {.progress = console_byte_progress, .context = cli->console};

    return summarise_transfer(cli, &transfer,
                              carried_import(cli->home, cli->operands.items[0], &transfer));
}

static enum status run_export(struct cli *cli)
{
    struct transfer transfer = {.progress = console_byte_progress, .context = cli->console};

    return summarise_transfer(
        cli, &transfer,
        carried_export(cli->home, cli->operands.items[0], cli->operands.items[1], &transfer));
}

const struct command network_commands[] = {
    {
        .name = "doctor",
        .operands = "",
        .summary = "Test the set-up, and say what to change",
        .needs = NEEDS_DISK,
        .run = run_doctor,
    },
    {
        .name = "partner announce",
        .operands = "",
        .summary = "Tell the partners where this machine is now",
        .needs = NEEDS_DISK,
        .run = run_announce,
        .flags = {announce_flags},
    },
    {
        .name = "partner ship",
        .operands = "NAME [DIR]",
        .summary = "Send a partner's blocks to a disk, to be carried over",
        .least = 1,
        .most = 2,
        .needs = NEEDS_DISK,
        .run = run_ship,
        .flags = {ship_flags},
    },
    {
        .name = "shelf import",
        .operands = "DIR",
        .summary = "Take in the blocks that partners have shipped on a disk",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_import,
    },
    {
        .name = "shelf export",
        .operands = "NAME DIR",
        .summary = "Copy a partner's blocks to a disk, for its restore --disk",
        .least = 2,
        .most = 2,
        .needs = NEEDS_HOME,
        .run = run_export,
    },
    {0},
};
