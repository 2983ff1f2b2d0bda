/* Opening the logical disk, catching up, looking up and reading. */
#include "store/disk/parts.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/disk/draft.h"
#include "store/disk/gossip.h"
#include "store/disk/reader.h"

#include <stdlib.h>
#include <sys/file.h>

/* Once we are sure of the newest root, a reader gives the slower partners only this long. */
#define READ_GRACE_US INT64_C(250000)

enum status disk_open(struct home *home, struct hub *hub, struct disk **out)
{
    struct disk *disk = memory_zeroed(1, sizeof *disk);
    char *cache = home_file(home, HOME_CACHE), *catalog = home_file(home, HOME_CACHE "/catalog.db");
    int dir = -1;
    enum status st = folder_make(home->env, home->dir, HOME_CACHE, 0700, &dir);

    disk->env = home->env;
    disk->home = home;
    disk->hub = hub ? hub : hub_new(home->env, &home->identity, &home->uplink, cache);
    if (st == ST_OK)
        st = catalog_open(home->env, catalog, &disk->catalog);
    if (st == ST_IO || st == ST_FULL)
        status_prefix("the home must be writable and have room; if it cannot, give what `kith kit` "
                      "prints to `kith recover` with another --home");
    if (st == ST_OK)
        st = circle_open(home, disk->hub, &disk->circle);
    if (st == ST_OK)
        disk->roots = roots_new(disk->circle, disk->catalog);
    *out = st == ST_OK ? disk : NULL;
    if (st != ST_OK)
        disk_close(disk);
    file_close(&dir);
    free(cache);
    free(catalog);
    return st;
}

void disk_close(struct disk *disk)
{
    if (!disk)
        return;
    if (disk->circle)
        report_save_reads(disk->circle->reports, &disk->read);
    roots_free(disk->roots);
    circle_close(disk->circle);
    disk->hub->close(disk->hub);
    catalog_close(disk->catalog);
    inventory_free(&disk->read);
    disk_unpin(disk);
    free(disk);
}

struct home *disk_home(const struct disk *disk)
{
    return disk->home;
}

const struct env *disk_env(const struct disk *disk)
{
    return disk->env;
}

struct secret_key disk_secret(const struct disk *disk, const char *purpose)
{
    return crypto_derive(&disk->home->master, "kith secret", bytes_of_text(purpose));
}

enum status disk_shape(const struct disk *disk, struct shape *out)
{
    return shape_choose(&disk->home->settings, circle_givers(disk->circle),
                        circle_leaving(disk->circle), out);
}

void disk_set_patience(struct disk *disk, int64_t patience_ms)
{
    disk->circle->patience_us = MAX(disk->circle->patience_us, patience_ms * 1000);
    disk->patient_until_us = env_steady_us(disk->env) + patience_ms * 1000;
    for (size_t i = 0; i < disk->circle->count; i++)
        disk->circle->seats[i]->hope_us = disk->patient_until_us;
}

void disk_limit_patience(struct disk *disk, int64_t patience_ms)
{
    disk->circle->patience_us = MIN(disk->circle->patience_us, patience_ms * 1000);
}

static struct patience patience_for(const struct disk *disk, enum disk_need need)
{
    struct shape shape = {0};

    if (need == DISK_EVERYONE)
        return PATIENCE_UNLIMITED;
    if (need == DISK_READ || disk_shape(disk, &shape) != ST_OK)
        return (struct patience){.grace_us = catalog_state(disk->catalog)->synced ? READ_GRACE_US
                                                                                  : STALL_US};
    return (struct patience){.enough = shape.quorum, .grace_us = STALL_US};
}

enum status disk_pin(struct disk *disk)
{
    enum status st = disk->pin.held ? ST_OK : claim_take(disk->home, PINS_FOLDER, &disk->pin);

    return st == ST_OK ? catalog_refresh(disk->catalog) : st;
}

/* A partner that does not answer may have moved, and told another. */
static enum status catch_up_asking_around(struct disk *disk, const struct patience *patience)
{
    struct failure first = {0};
    bool news = false;

    failure_keep(&first, roots_catch_up(disk->roots, patience));
    if (disk->has_asked_around || (first.status != ST_OK && first.status != ST_NO_QUORUM))
        return failure_raise(&first);
    disk->has_asked_around = true;

    enum status st = gossip_ask(disk->circle, &news);

    return st != ST_OK ? st : news ? roots_catch_up(disk->roots, patience) : failure_raise(&first);
}

enum status disk_catch_up(struct disk *disk, enum disk_need need)
{
    struct patience patience = patience_for(disk, need);
    enum status st = disk_pin(disk);

    if (st == ST_OK)
        st = catch_up_asking_around(disk, &patience);
    if (st != ST_OK || need != DISK_READ || roots_check_sure(disk->roots) == ST_OK)
        return st;

    const struct catalog_state *state = catalog_state(disk->catalog);

    if (!state->synced && !state->log.count && !roots_newest(disk->roots))
        return fail_within(ST_NO_QUORUM, "too few partners are reachable");
    if (!disk->warned_unsure)
        env_note(disk->env, NOTE_WARNING, "%s", status_text());
    disk->warned_unsure = true;
    return ST_OK;
}

uint64_t disk_removals(const struct disk *disk)
{
    return catalog_state(disk->catalog)->removals;
}

enum status disk_check_sure(const struct disk *disk)
{
    return roots_check_sure(disk->roots);
}

void disk_unpin(struct disk *disk)
{
    claim_release(&disk->pin, false);
}

enum status disk_recall(struct disk *disk)
{
    const struct catalog_state *state = catalog_state(disk->catalog);
    bool reports_lost = state->log.count > 0;

    for (size_t i = 0; i < disk->circle->count; i++) {
        const struct report *report = &disk->circle->seats[i]->report;

        reports_lost &= !report->asked_ms;
    }
    if (circle_givers(disk->circle) == 0 || ((state->synced || state->log.count) && !reports_lost))
        return ST_OK;
    return disk_catch_up(disk, DISK_WRITE);
}

enum status disk_discover(struct disk *disk, struct buffer *settings)
{
    struct buffer absent = {0};
    enum status st = disk_catch_up(disk, DISK_READ);
    const struct root *newest = roots_newest(disk->roots);

    circle_describe_absent(disk->circle, &absent);
    if (st == ST_OK && newest) {
        buffer_set(settings, bytes_of_text(newest->settings));
    } else if (st == ST_OK && absent.size) {
        st = fail(ST_NO_QUORUM,
                  "no partner that has the backup is reachable (%s); try again later, or give "
                  "--from and a partner's `kith contact` line or a disk's folder",
                  buffer_text(&absent));
    } else if (st == ST_OK) {
        st = fail(ST_MISSING, "the partners have no backup for this key%s",
                  disk->home->as_of_ms ? " from that time" : "");
    }
    buffer_free(&absent);
    return st;
}

uint64_t disk_catalog_bytes(struct disk *disk)
{
    const struct log *log = &catalog_state(disk->catalog)->log;
    uint64_t bytes = 0;

    for (size_t i = 0; i < log->count; i++)
        bytes += log->segments[i].bytes;
    return bytes;
}

enum status disk_lock(struct disk *disk, int *fd)
{
    return file_lock(disk->env, disk->home->dir, "commit.lock", LOCK_EX, fd);
}

enum status disk_other_pins(struct disk *disk, struct strings *names)
{
    return claims_survey(disk->home, PINS_FOLDER, &disk->pin, names, NULL, NULL);
}

enum status disk_spread_root(struct disk *disk, unsigned quorum)
{
    enum status st = home_check_writable(disk->home);

    if (st != ST_OK)
        return st;
    catalog_begin(disk->catalog);
    st = catalog_status(disk->catalog);
    return catalog_end(disk->catalog, st == ST_OK ? roots_publish(disk->roots, quorum) : st);
}

/* A new root for our log would hide that we are behind a later one. */
static enum status catch_up_and_spread(struct disk *disk, bool even_unsaved)
{
    struct patience patience = {.grace_us = STALL_US, .everyone = true};
    int lock = -1;
    enum status st = disk_lock(disk, &lock);

    circle_reseat(disk->circle);
    if (st == ST_OK)
        st = roots_catch_up(disk->roots, &patience);
    if (st == ST_OK && roots_check_read(disk->roots) == ST_OK &&
        (even_unsaved || !catalog_state(disk->catalog)->unsaved))
        st = disk_spread_root(disk, 0);
    file_close(&lock);
    return st;
}

/* A merge is only ours until it is committed, and until then our root may name segments that the
 * other machine has deleted. Without a quorum, that commit waits for another time. */
enum status disk_publish(struct disk *disk)
{
    struct draft *draft = NULL;
    enum status st = catch_up_and_spread(disk, false);

    if (st != ST_OK || !catalog_state(disk->catalog)->unsaved)
        return st;
    st = draft_open(disk, DRAFT_RESERVE, &draft);
    if (st == ST_OK)
        st = draft_commit(draft);
    draft_close(draft);
    if (st != ST_OK && st != ST_NO_QUORUM && st != ST_STALE && st != ST_FULL && st != ST_USAGE)
        return st;
    return catch_up_and_spread(disk, true);
}

enum status disk_get(struct disk *disk, uint8_t kind, struct bytes key, struct entry *out)
{
    bool found = (disk->drafted && catalog_get(disk->drafted, kind, key, out)) ||
                 catalog_get(disk->catalog, kind, key, out);
    enum status st = disk->drafted ? catalog_status(disk->drafted) : ST_OK;

    if (st == ST_OK)
        st = catalog_status(disk->catalog);
    return st == ST_OK && !found ? ST_MISSING : st;
}

enum status disk_each(struct disk *disk, uint8_t kind, entry_visitor *visit, void *context)
{
    return catalog_each(disk->catalog, kind, visit, context);
}

enum status disk_stripe(struct disk *disk, const struct stripe_id *id, struct stripe *out)
{
    const struct segment *segment = log_find_segment(&catalog_state(disk->catalog)->log, id);
    uint8_t key[STRIPE_ID_BYTES];
    struct entry entry;

    if (segment) {
        *out = segment_stripe(segment, id->number);
        return ST_OK;
    }
    stripe_id_pack(id, key);

    enum status st = disk_get(disk, KIND_STRIPE, bytes_at(key, sizeof key), &entry);

    if (st == ST_MISSING)
        st = disk_get(disk, KIND_TENANT_STRIPE, bytes_at(key, sizeof key), &entry);
    if (st == ST_MISSING)
        return fail(ST_MISSING, "its stripe is not in the catalog");
    return st == ST_OK ? entry_to_stripe(&entry, out) : st;
}

enum status disk_read_start_in(struct disk *disk, const struct stripe *stripe,
                               const struct extent *extent, struct reading **out)
{
    *out = NULL;
    if (!extent->size || extent->offset >= stripe->bytes ||
        extent->size > stripe->bytes - extent->offset)
        return fail(ST_LOST, "it lies outside its stripe");
    inventory_add(&disk->read, &(struct block_address){.stripe = stripe->id});
    *out = reading_start(disk->circle, stripe, extent->offset, extent->size);
    return ST_OK;
}

enum status disk_read_start(struct disk *disk, const struct extent *extent, struct reading **out)
{
    struct stripe stripe;
    enum status st = disk_stripe(disk, &extent->stripe, &stripe);

    *out = NULL;
    if (st != ST_OK)
        return st == ST_MISSING ? ST_LOST : st;
    return disk_read_start_in(disk, &stripe, extent, out);
}

int64_t disk_round_trip_us(const struct disk *disk)
{
    int64_t sum_us = 0, count = 0;

    for (size_t i = 0; i < disk->circle->count; i++)
        if (disk->circle->seats[i]->presence == PRESENCE_ONLINE) {
            sum_us += disk->circle->seats[i]->latency_us;
            count++;
        }
    return sum_us / MAX(count, 1);
}

enum status disk_pump(struct disk *disk, bool wait)
{
    return reader_pump(disk->circle, wait);
}

void disk_wake(struct disk *disk)
{
    if (disk->hub->wake)
        disk->hub->wake(disk->hub);
}

bool disk_read_has_ended(const struct reading *reading)
{
    return reading_is_over(reading);
}

enum status disk_read_finish(struct reading **reading, struct buffer *out)
{
    return reading_finish(reading, out);
}

void disk_read_cancel(struct reading **reading)
{
    reading_free(*reading);
    *reading = NULL;
}

enum status disk_read(struct disk *disk, const struct extent *extent, struct buffer *out)
{
    struct reading *reading;
    enum status st = disk_read_start(disk, extent, &reading);

    return st == ST_OK ? reading_finish(&reading, out) : st;
}
