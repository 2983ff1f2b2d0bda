/* A file in the home for each peer whose blocks go to a disk, and the seat's view of the two as
 * one. */
#include "store/disk/shipment.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "store/disk/keyed_file.h"
#include "store/disk/parts.h"
#include "store/partner/folder.h"
#include "store/shelf/locker.h"
#include "store/shelf/marker.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

#define SHIPMENTS "shipments"
#define FOLDER_PREFIX "kith-"

enum {
    SHIPMENT_FORMAT = 1,
    /* Long enough for `kith status` and the like to finish. */
    LOCK_WAIT_MS = 3000,
};

char *shipment_folder(const char *dir, const struct public_key *host)
{
    return memory_printf("%s/" FOLDER_PREFIX "%.16s", dir, key_in_hex(host->bytes).text);
}

bool shipment_is_under_way(const struct home *home, const struct public_key *peer)
{
    return keyed_file_exists(home, SHIPMENTS, peer->bytes);
}

static enum status load(const struct home *home, const struct public_key *peer,
                        struct shipment *out)
{
    struct buffer content = {0};
    char dir[ROUTE_BYTES_MAX + 1];
    enum status st = keyed_file_load(home, SHIPMENTS, peer->bytes, 64 * MIB, &content);
    struct cursor in = cursor_over(buffer_bytes(&content));

    cursor_version(&in, SHIPMENT_FORMAT);
    cursor_string(&in, dir, sizeof dir);
    out->dir = memory_string(dir);
    out->usage = usage_read(&in);
    out->overlap_bytes = cursor_varint(&in, SIZE_BYTES_MAX);

    struct bytes swaths = cursor_sized(&in, content.size);

    if (st == ST_OK && (st = cursor_finish(&in)) == ST_OK)
        st = inventory_apply(&out->delivered, swaths);
    buffer_free(&content);
    return st;
}

static struct phrase lock_name(const struct public_key *peer)
{
    struct phrase name;

    snprintf(name.text, sizeof name.text, "shipping-%.16s.lock", key_in_hex(peer->bytes).text);
    return name;
}

struct shipment *shipment_open(const struct home *home, struct hub *hub,
                               const struct member *member)
{
    if (member->card.kind != PARTNER_PEER || !shipment_is_under_way(home, &member->card.key))
        return NULL;

    struct shipment *shipment = memory_zeroed(1, sizeof *shipment);

    /* A home that cannot take the lock cannot write to the disk either. */
    if (file_lock(home->env, home->dir, lock_name(&member->card.key).text, LOCK_SH,
                  &shipment->lock) != ST_OK)
        env_note(home->env, NOTE_DETAIL, "%s", status_text());

    enum status st = load(home, &member->card.key, shipment);

    if (st != ST_OK && st != ST_MISSING)
        env_note(home->env, NOTE_WARNING,
                 "the record of shipping to %s is damaged (%s); end it with `kith partner ship %s "
                 "--done`",
                 member->card.name, status_text(), member->card.name);
    if (st != ST_OK) {
        shipment_close(shipment);
        return NULL;
    }

    char *folder = shipment_folder(shipment->dir, &member->card.key);
    struct member disk = {
        .card = {.kind = PARTNER_FOLDER, .key = member->card.key, .routes = {&folder, 1}},
        .it_gives.space_bytes = shipment->usage.free_bytes + shipment->overlap_bytes};

    shipment->carrier = hub->connect(hub, &disk);
    free(folder);
    return shipment;
}

void shipment_close(struct shipment *shipment)
{
    if (!shipment)
        return;
    if (shipment->carrier)
        shipment->carrier->close(shipment->carrier);
    inventory_free(&shipment->delivered);
    inventory_free(&shipment->aboard);
    free(shipment->dir);
    file_close(&shipment->lock);
    free(shipment);
}

bool shipment_takes(struct shipment *shipment, struct request *request)
{
    if (request->op == OP_SURVEY)
        request->since = (struct mark){0};
    if (request->op == OP_PUT)
        inventory_add(&shipment->aboard, &request->address);
    if (request->op == OP_GET)
        return inventory_has(&shipment->aboard, &request->address) ||
               !inventory_has(&shipment->delivered, &request->address);
    return request->op != OP_WHEREABOUTS && request->op != OP_DIAL_BACK && request->op != OP_PING;
}

static void unite(const struct shipment *shipment, struct inventory *out)
{
    struct block_address address;

    inventory_copy(out, &shipment->delivered);
    for (uint64_t at = 0; inventory_next(&shipment->aboard, &at, &address);)
        inventory_add(out, &address);
}

void shipment_amend_survey(struct shipment *shipment, struct reply *reply)
{
    struct buffer swaths = {0}, body = {0};
    struct inventory both = {0};
    struct survey survey;
    enum status st = reply_raise(reply);

    inventory_free(&shipment->aboard);
    if (st == ST_OK && (st = survey_decode(buffer_bytes(&reply->body), &survey)) == ST_OK)
        st = survey.more ? fail(ST_FULL, "it has too many blocks")
                         : inventory_apply(&shipment->aboard, survey.swaths);
    if (st != ST_OK) {
        reply_conclude(reply,
                       fail_within(ST_UNREACHABLE,
                                   "its blocks go to a disk until `kith partner ship --done`"));
        return;
    }
    unite(shipment, &both);
    inventory_encode(&both, &swaths);
    survey.swaths = buffer_bytes(&swaths);
    survey.digest = inventory_digest(&both);
    survey.mark = (struct mark){0};
    survey.usage.quota_bytes = shipment->usage.quota_bytes;
    survey.usage.stored_bytes -= MIN(shipment->overlap_bytes, survey.usage.stored_bytes);
    survey.usage.stored_bytes += shipment->usage.stored_bytes;
    survey.usage.held_bytes = shipment->usage.held_bytes;
    survey.usage.hold_ms = shipment->usage.hold_ms;
    survey.usage.frees_in_ms = shipment->usage.frees_in_ms;
    survey_encode(&survey, &body);
    buffer_free(&reply->body);
    reply->body = body;
    inventory_free(&both);
    buffer_free(&swaths);
}

static enum status find_seat(struct disk *disk, const char *name, struct seat **out)
{
    struct member *member;
    enum status st = roster_named(&disk->home->roster, name, &member);

    *out = st == ST_OK ? circle_seat(disk->circle, &member->card.key) : NULL;
    if (st == ST_OK && (!*out || member->card.kind != PARTNER_PEER))
        return fail(ST_USAGE,
                    "only a peer that keeps blocks for us can be shipped to, and %s is none", name);
    return st;
}

static enum status call_now(struct circle *circle, struct seat *seat)
{
    int64_t since_us = env_steady_us(circle->env);

    inquiry_start(circle, seat);
    return inquiry_await(circle, since_us, &PATIENCE_UNLIMITED);
}

/* What the peer has and the folder has too must not count twice against the quota. */
static uint64_t measure_overlap(const struct env *env, const char *path,
                                const struct inventory *delivered)
{
    uint64_t bytes = 0, charge;
    int dir = -1;
    enum status st = folder_open(AT_FDCWD, path, &dir);
    struct locker *locker = locker_new(env, dir);

    for (unsigned bin = 0; st == ST_OK && bin < BLOCK_BINS; bin++) {
        struct copy *copies = NULL;
        size_t count = 0;

        st = locker_list(locker, bin, &copies, &count);
        for (size_t i = 0; st == ST_OK && i < count; i++)
            if (inventory_has(delivered, &copies[i].address) &&
                locker_measure(locker, &copies[i], &charge) == ST_OK)
                bytes += charge;
        free(copies);
    }
    locker_free(locker);
    file_close(&dir);
    return bytes;
}

/* `ours` is our folder on the disk at `dir`. */
static enum status record(const struct home *home, const struct seat *seat, const char *dir,
                          const char *ours)
{
    const struct shipment *before = seat->shipment;
    const struct inventory *delivered = before ? &before->delivered : &seat->report.held;
    struct usage usage = before ? before->usage : seat->report.usage;
    struct buffer content = {0}, swaths = {0};

    usage.quota_bytes = seat_quota(seat);
    if (!before && !seat->report.asked_ms)
        usage.free_bytes = usage.quota_bytes;
    inventory_encode(delivered, &swaths);
    buffer_u8(&content, SHIPMENT_FORMAT);
    buffer_string(&content, dir);
    usage_write(&content, &usage);
    buffer_varint(&content, measure_overlap(home->env, ours, delivered));
    buffer_sized(&content, buffer_bytes(&swaths));

    enum status st = keyed_file_store(home, SHIPMENTS, seat->member.card.key.bytes,
                                      buffer_bytes(&content), FILE_DURABLE);

    buffer_free(&content);
    buffer_free(&swaths);
    return st;
}

/* The folder must exist, or an unmounted disk would be filled in on the one below. */
enum status shipment_begin(struct disk *disk, const char *name, const char *dir)
{
    const struct home *home = disk->home;
    char *absolute = realpath(dir, NULL);
    struct seat *seat = NULL;
    enum status st = absolute ? home_check_writable(home)
                              : fail(ST_USAGE, "there is no folder %s; is the disk mounted?", dir);

    if (st == ST_OK && strlen(absolute) > ROUTE_BYTES_MAX - 256)
        st = fail(ST_USAGE, "the path %s is too long", absolute);
    if (st == ST_OK)
        st = find_seat(disk, name, &seat);
    if (st == ST_OK && !seat->shipment && shipment_is_under_way(home, &seat->member.card.key))
        st =
            fail(ST_USAGE, "end the last shipment first, with `kith partner ship %s --done`", name);
    if (st == ST_OK && !seat->shipment)
        st = call_now(disk->circle, seat);
    if (st == ST_OK && !seat_is_giver(seat))
        st = fail(ST_USAGE, "%s gives us no space, so there is nothing to ship", name);
    if (st == ST_OK) {
        char *folder = shipment_folder(absolute, &seat->member.card.key);
        char *ours = owner_folder(folder, &home->identity.public_key);

        st = marker_write(home->env, ours, FOLDER_MARKER, &seat->member.card.key);
        if (st == ST_OK)
            st = record(home, seat, absolute, ours);
        free(ours);
        free(folder);
    }
    free(absolute);
    return st;
}

/* Another process would go on writing to the disk, and count that as stored with the peer. */
static enum status await_other_users(const struct home *home, struct seat *seat, int *lock)
{
    if (seat->shipment)
        file_close(&seat->shipment->lock);

    enum status st = file_lock_within(home->env, home->dir, lock_name(&seat->member.card.key).text,
                                      LOCK_WAIT_MS, lock);

    if (st == ST_CONFLICT)
        status_explain("another Kith still uses the disk for %s; stop `kith volume serve` and "
                       "`kith mount`, let backups and the cleaner finish, and try again",
                       seat_name(seat));
    return st;
}

/* The report goes back to the peer's own word first, so that nothing counts that it has not given.
 * If the record is damaged, that word is lost, and nothing counts until the peer answers. */
static enum status return_to_network(struct disk *disk, struct seat *seat, uint64_t *undelivered)
{
    struct inventory shipped = {0};
    struct block_address address;
    int lock = -1;
    enum status st = await_other_users(disk->home, seat, &lock);

    if (st != ST_OK)
        return st;
    inventory_copy(&shipped, &seat->report.held);
    inventory_free(&seat->report.held);
    seat->report.mark = (struct mark){0};
    if (seat->shipment) {
        inventory_copy(&seat->report.held, &seat->shipment->delivered);
        seat->report.usage = seat->shipment->usage;
    }
    seat->report.asked_ms = env_wall_ms(disk->env);
    report_save_holdings(disk->circle->reports, &seat->member.card.key, &seat->report);
    st = keyed_file_remove(disk->home, SHIPMENTS, seat->member.card.key.bytes);
    file_close(&lock);
    shipment_close(seat->shipment);
    seat->shipment = NULL;
    if (st == ST_OK)
        st = call_now(disk->circle, seat);
    for (uint64_t at = 0; inventory_next(&shipped, &at, &address);)
        *undelivered += !inventory_has(&seat->report.held, &address);
    inventory_free(&shipped);
    return st;
}

/* A peer that has been replaced has no seat, and nothing of ours to account for. */
enum status shipment_end(struct disk *disk, const char *name, uint64_t *undelivered)
{
    struct member *member;
    enum status st = roster_named(&disk->home->roster, name, &member);

    *undelivered = 0;
    if (st != ST_OK)
        return st;
    if (!shipment_is_under_way(disk->home, &member->card.key))
        return fail(ST_USAGE, "nothing is being shipped to %s", name);

    struct seat *seat = circle_seat(disk->circle, &member->card.key);

    return seat ? return_to_network(disk, seat, undelivered)
                : keyed_file_remove(disk->home, SHIPMENTS, member->card.key.bytes);
}

struct search {
    struct disk *disk;
    const char *dir;
    size_t found;
};

static enum status try_folder(void *context, const char *name, unsigned char type)
{
    struct search *search = context;
    char *path = memory_printf("%s/%s", search->dir, name);
    struct card card = {.name = "on the disk"};

    (void)type;
    if (strncmp(name, FOLDER_PREFIX, strlen(FOLDER_PREFIX)) == 0 &&
        folder_partner_find(path, &search->disk->home->identity.public_key, &card) == ST_OK) {
        circle_add_carried(search->disk->circle, &card);
        search->found++;
    }
    card_free(&card);
    free(path);
    return ST_OK;
}

enum status disk_use_carried(struct disk *disk, const char *dir)
{
    struct search search = {disk, dir, 0};
    enum status st = folder_list(AT_FDCWD, dir, try_folder, &search);

    if (st == ST_OK && !search.found)
        return fail(ST_USAGE,
                    "%s has none of our blocks; a partner puts them there with `kith shelf export`",
                    dir);
    return st == ST_OK ? st : ST_USAGE;
}
