/* The daemon, the routes, the partners, the clock, the shelf and the kit, one after another. */
#include "src/daemon/doctor.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/daemon/herald.h"
#include "src/daemon/hosted.h"
#include "src/daemon/notify.h"
#include "src/daemon/serve.h"
#include "store/disk/gossip.h"
#include "store/disk/health.h"
#include "store/disk/kit.h"
#include "store/disk/outside.h"
#include "store/shelf/marker.h"

#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define CLOCK_TOLERANCE_MS (5 * MINUTE_MS)

void diagnosis_free(struct diagnosis *diagnosis)
{
    for (size_t i = 0; i < diagnosis->count; i++)
        free(diagnosis->findings[i].text);
    free(diagnosis->findings);
    *diagnosis = (struct diagnosis){0};
}

static PRINTF_LIKE(4) void add_finding(struct diagnosis *diagnosis, const char *topic, bool fine,
                                       const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    diagnosis->findings =
        memory_grow(diagnosis->findings, diagnosis->count, sizeof *diagnosis->findings);
    diagnosis->findings[diagnosis->count++] =
        (struct finding){topic, fine, memory_vprintf(format, arguments)};
    va_end(arguments);
}

static uint64_t promised_bytes(const struct home *home)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < home->roster.count; i++)
        bytes = MIN(bytes + home->roster.members[i].we_give.space_bytes, SIZE_BYTES_MAX);
    return bytes;
}

static void examine_partners(const struct home *home, const struct health *health,
                             struct diagnosis *out)
{
    size_t online = 0;

    for (size_t i = 0; i < health->partner_count; i++) {
        const struct partner_health *partner = &health->partners[i];

        online += partner->online;
        if (partner->away_since_ms && partner->member->standing == STANDING_ACTIVE)
            add_finding(
                out, "partners", false,
                "%s cannot be reached: %s. If it has moved, tell Kith with `kith partner set "
                "--address`.",
                partner->member->card.name, partner->why_away);
    }
    if (!health->partner_count)
        add_finding(
            out, "partners", false,
            "There are no partners yet. Pair with `kith invite` or `kith accept`, or add a disk "
            "with `kith partner add-folder`.");
    else if (online)
        add_finding(out, "partners", true, "%zu partner%s answered.", online, text_plural(online));
    if (health->partner_count && !health->givers)
        add_finding(out, "partners", promised_bytes(home) > 0,
                    "No partner gives this machine space, so it can make no backups of its own.");
    if (health->givers && health->shape_problem.status != ST_OK)
        add_finding(out, "partners", false, "Backups cannot be made: %s.",
                    health->shape_problem.text);
}

static void advise_on_routes(const struct home *home, struct diagnosis *out)
{
    const struct settings *settings = &home->settings;
    struct endpoint at;

    if (*settings->relay_via)
        add_finding(
            out, "routes", false,
            "Partners cannot reach this machine through %s. That machine must be running, with "
            "`kith config set relay.offer true`.",
            settings->relay_via);
    else if (!route_split(settings->listen, &at))
        add_finding(
            out, "routes", false,
            "Partners cannot reach this machine, since it does not listen. Set node.listen, or "
            "set relay.via to a partner that offers to relay.");
    else
        add_finding(
            out, "routes", false,
            "Partners cannot reach this machine. Forward TCP port %u to it in the router and set "
            "node.address to the public address%s, or set relay.via to a partner that offers to "
            "relay.",
            at.port,
            settings->portmap
                ? ""
                : ", or let Kith ask the router with `kith config set nat.portmap true`");
}

static void judge_dial_backs(const struct home *home, const struct card *card,
                             const struct dial_back_results *results, struct diagnosis *out)
{
    size_t working = 0, public = 0;

    for (size_t i = 0; i < card->routes.count; i++) {
        working += !*results->why_not[i];
        public += !*results->why_not[i] && !route_is_private(card->routes.items[i]);
    }
    for (size_t i = 0; i < card->routes.count; i++) {
        const char *route = card->routes.items[i],
                   *how = route_address(route) == route ? "at" : "through the relay at";

        if (!*results->why_not[i])
            add_finding(out, "routes", true, "%s reached this machine %s %s.", results->by, how,
                        route_address(route));
        else
            add_finding(out, "routes", working > 0, "%s could not reach this machine %s %s: %s.",
                        results->by, how, route_address(route), results->why_not[i]);
    }
    if (!working)
        advise_on_routes(home, out);
    else if (!public)
        add_finding(
            out, "routes", true,
            "Only partners on the same network can use that. Others need a forwarded port or "
            "relay.via.");
}

static enum status examine_routes(struct disk *disk, struct diagnosis *out)
{
    const struct home *home = disk_home(disk);
    struct dial_back_results results;
    struct buffer trouble = {0};
    struct card card;
    enum status st = ST_OK;

    home_card(home, &card);
    if (!card.routes.count && !promised_bytes(home))
        add_finding(out, "routes", true,
                    "This machine cannot be reached, and need not be: it gives nobody space.");
    else if (!card.routes.count)
        advise_on_routes(home, out);
    else if (!serve_is_running(home))
        add_finding(
            out, "daemon", !promised_bytes(home),
            "`kith serve` is not running, so nobody can reach this machine. Start it, and run "
            "this again.");
    else if (serve_has_trouble(home, &trouble))
        add_finding(out, "daemon", false,
                    "`kith serve` is running, but nobody can reach this machine: %s.",
                    buffer_text(&trouble));
    else if ((st = outside_dial_back(disk, &card.routes, &results)) == ST_OK)
        judge_dial_backs(home, &card, &results, out);
    else if (st == ST_MISSING)
        add_finding(
            out, "routes", true,
            "Whether this machine can be reached is unknown: no partner that could dial back "
            "answers.");
    buffer_free(&trouble);
    card_free(&card);
    return st == ST_MISSING ? ST_OK : st;
}

static void examine_settings(const struct home *home, struct diagnosis *out)
{
    const struct member *relay;
    struct strings addresses = {0};
    struct mapping mapping;

    if (herald_map_port(home) != ST_OK)
        add_finding(
            out, "router", false,
            "The port is not mapped: %s. Turn UPnP or NAT-PMP on in the router, or forward the "
            "port by hand.",
            status_text());
    else if (home_mapping(home, &mapping) && route_is_private(mapping.address))
        add_finding(
            out, "router", false,
            "The router forwards %s, but that is not a public address: there is another router "
            "beyond it. Set relay.via to a partner that offers to relay.",
            mapping.address);
    else if (home_mapping(home, &mapping))
        add_finding(out, "router", true, "The router forwards %s to this machine.",
                    mapping.address);
    if (home_relay(home, &relay, &addresses) == ST_USAGE)
        add_finding(out, "routes", false, "%s.", status_text());
    if (home->settings.relay_offer && strcmp(home->settings.listen, "none") == 0)
        add_finding(
            out, "routes", false,
            "relay.offer is set, but only a machine that listens can relay. Set node.listen.");
    strings_free(&addresses);
}

/* A trial notice could pass for a job's, so the last real one has to do. */
static void examine_notices(const struct home *home, struct diagnosis *out)
{
    char *unheard = notify_trouble(home);

    if (unheard)
        add_finding(out, "notify", false, "%s", unheard);
    free(unheard);
}

static void examine_clock(struct disk *disk, struct diagnosis *out)
{
    int64_t ahead_ms;
    size_t witnesses = outside_clock(disk, &ahead_ms);

    if (witnesses && llabs(ahead_ms) > CLOCK_TOLERANCE_MS)
        add_finding(out, "clock", false,
                    "This machine's clock is %s %s %s. Turn on network time%s.",
                    units_duration(llabs(ahead_ms)).text, ahead_ms > 0 ? "ahead of" : "behind",
                    witnesses > 1 ? "the partners'" : "its partner's",
                    witnesses > 1 ? "" : " on whichever of the two is wrong");
    else if (witnesses)
        add_finding(out, "clock", true, "The clock agrees with the partners'.");
}

static void examine_shelf(const struct home *home, struct diagnosis *out)
{
    char *path = home_shelf(home);
    uint64_t owed = 0;
    struct statvfs disk;

    for (size_t i = 0; i < home->roster.count; i++) {
        struct usage hosted;

        if (hosted_usage(home, &home->roster.members[i], &hosted) == ST_OK)
            owed = MIN(owed + hosted.quota_bytes -
                           MIN(hosted.quota_bytes, hosted.stored_bytes + hosted.held_bytes),
                       SIZE_BYTES_MAX);
    }
    if (marker_check(path, SHELF_MARKER, &home->identity.public_key) != ST_OK)
        add_finding(
            out, "shelf", !promised_bytes(home),
            "The shelf is unavailable: %s If the disk was replaced, run `kith shelf reset`.",
            status_text());
    else if (access(path, W_OK) != 0 || statvfs(path, &disk) != 0)
        add_finding(
            out, "shelf", false,
            "The shelf %s cannot be written to. Check its owner, and how its disk is mounted.",
            path);
    else if ((uint64_t)disk.f_bavail * disk.f_frsize < owed)
        add_finding(
            out, "shelf", false,
            "Partners may still store %s here, but the shelf's disk has only %s free. Make room, "
            "or give less with `kith partner set --space`.",
            units_size(owed).text, units_size((uint64_t)disk.f_bavail * disk.f_frsize).text);
    else
        add_finding(out, "shelf", true, "The shelf is there, with room for all that was promised.");
    free(path);
}

static void examine_kit(const struct home *home, size_t givers, struct diagnosis *out)
{
    struct kit_standing kit = kit_standing(home);

    if (!kit.printed && givers)
        add_finding(
            out, "kit", false,
            "No recovery kit has been printed. Run `kith kit`, and keep the page away from this "
            "machine.");
    else if (kit.printed && kit.named < kit.partners)
        add_finding(
            out, "kit", false,
            "The printed kit is stale: it leads to %zu of the %zu partners. Print a new one with "
            "`kith kit`.",
            kit.named, kit.partners);
    else if (kit.printed)
        add_finding(out, "kit", true, "The printed kit leads to every partner.");
}

/* A partner dials only routes that it knows us by, so they are announced first. */
enum status doctor_examine(struct disk *disk, struct diagnosis *out)
{
    const struct home *home = disk_home(disk);
    struct announcement announcement = {0};
    struct health health = {0};

    examine_settings(home, out);
    examine_notices(home, out);

    enum status st = serve_is_running(home) ? gossip_announce(disk, &announcement) : ST_OK;

    if (announcement.outranked)
        add_finding(out, "address", false, GOSSIP_OUTRANKED_ADVICE);
    if (st == ST_OK && (st = disk_catch_up(disk, DISK_EVERYONE)) == ST_NO_QUORUM)
        st = ST_OK;
    if (st == ST_OK)
        st = health_assess(disk, &health);
    if (st == ST_OK) {
        examine_partners(home, &health, out);
        st = examine_routes(disk, out);
        examine_clock(disk, out);
        examine_shelf(home, out);
        examine_kit(home, health.givers, out);
    }
    health_free(&health);
    strings_free(&announcement.untold);
    return st;
}
