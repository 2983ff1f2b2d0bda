/* The logical disk: the waist of the program. Above it, code appends bytes, gets extents back,
 * reads them, keeps entries in the catalog and commits. It knows nothing of partners, keys or
 * parity. One thread at a time. Writing is in draft.h.
 *
 * ST_CACHE from any call means: close the disk, call home_discard_cache(), and start again. */
#pragma once

#include "store/disk/entry.h"
#include "store/disk/home.h"

struct disk;
struct hub;
struct reading;

/* Borrows the home. Takes over `hub`; NULL means the real network. Calls nobody yet. */
MUST_CHECK enum status disk_open(struct home *home, struct hub *hub, struct disk **out);
void disk_close(struct disk *disk);
struct home *disk_home(const struct disk *disk);
const struct env *disk_env(const struct disk *disk);
/* A secret of this owner's for `purpose`, from which no key can be learned. */
struct secret_key disk_secret(const struct disk *disk, const char *purpose);

enum disk_need {
    DISK_READ,     /* Waits until it is sure of the newest commit, and warns if it cannot be. */
    DISK_WRITE,    /* Also gives the other partners time to answer. */
    DISK_EVERYONE, /* Waits for every partner to answer or fail. */
};

/* Takes a pin, surveys the partners and catches up with their roots. Lookups then see the catalog
 * as it is now, until the next catch-up or commit, and nothing in it is deleted
 * until disk_unpin(). */
MUST_CHECK enum status disk_catch_up(struct disk *disk, enum disk_need need);
/* ST_NO_QUORUM unless the last catch-up is sure to have included the newest commit. */
MUST_CHECK enum status disk_check_sure(const struct disk *disk);
/* Takes a pin again after disk_unpin(), and sees this home's commits since. Calls nobody. */
MUST_CHECK enum status disk_pin(struct disk *disk);
void disk_unpin(struct disk *disk);
/* Catches up only if the cache has been lost; otherwise local knowledge will do. */
MUST_CHECK enum status disk_recall(struct disk *disk);
/* For a home whose roster is a kit's: catches up, and fails unless that finds a root. Yields the
 * text of the settings that the newest has. */
MUST_CHECK enum status disk_discover(struct disk *disk, struct buffer *settings);
/* What fetching the whole catalog would cost. */
uint64_t disk_catalog_bytes(struct disk *disk);
/* Partners that are away, or drop out, are waited for this long when they are needed. */
void disk_set_patience(struct disk *disk, int64_t patience_ms);
/* Those that drop out are waited for no longer than this. */
void disk_limit_patience(struct disk *disk, int64_t patience_ms);
/* A count that rises whenever we learn that stored things have been given up. */
uint64_t disk_removals(const struct disk *disk);
/* Brings every partner that answers a root with our present partners and settings. Needs
 * no quorum. No draft is open. */
MUST_CHECK enum status disk_publish(struct disk *disk);

/* ST_MISSING if there is none. `out` borrows until the next lookup. Sees the open draft too. */
MUST_CHECK enum status disk_get(struct disk *disk, uint8_t kind, struct bytes key,
                                struct entry *out);
/* Committed entries, in the order of their keys. A visitor may look up, read and write to the
 * draft, but not start another visit. */
MUST_CHECK enum status disk_each(struct disk *disk, uint8_t kind, entry_visitor *visit,
                                 void *context);
MUST_CHECK enum status disk_stripe(struct disk *disk, const struct stripe_id *id,
                                   struct stripe *out);

/* Starts to fetch an extent. Several may be under way. Finish or cancel each before closing. */
MUST_CHECK enum status disk_read_start(struct disk *disk, const struct extent *extent,
                                       struct reading **out);
/* The same from a stripe that the catalog need not list. */
MUST_CHECK enum status disk_read_start_in(struct disk *disk, const struct stripe *stripe,
                                          const struct extent *extent, struct reading **out);
/* The mean of those to the partners that are online, or 0. */
int64_t disk_round_trip_us(const struct disk *disk);
/* Deals with the partners' replies, or waits a moment for one. */
MUST_CHECK enum status disk_pump(struct disk *disk, bool wait);
/* Cuts that moment short. Any thread may call this one. */
void disk_wake(struct disk *disk);
/* Would disk_read_finish() return at once? */
bool disk_read_has_ended(const struct reading *reading);

/* Waits, and appends the verified bytes. ST_NO_QUORUM may work later; ST_LOST will not. */
MUST_CHECK enum status disk_read_finish(struct reading **reading, struct buffer *out);
/* Both this and disk_read_finish() free the reading and clear the pointer. */
void disk_read_cancel(struct reading **reading);
MUST_CHECK enum status disk_read(struct disk *disk, const struct extent *extent,
                                 struct buffer *out);
