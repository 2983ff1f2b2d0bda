/* A peer's blocks and roots, sent to a disk that someone will carry over.
 *
 * While that lasts, the peer's seat writes to the disk, and its inventory is the disk's together
 * with what the peer had before. Only the latter counts towards the losses that the backup
 * survives. */
#pragma once

#include "proto/inventory.h"
#include "proto/survey.h"
#include "store/disk/home.h"
#include "store/partner/partner.h"

struct shipment {
    char *dir;
    struct partner *carrier;    /* The disk. */
    struct usage usage;         /* The peer's, when shipping began. */
    struct inventory delivered; /* And what it held then. */
    uint64_t overlap_bytes;     /* Of that, what was on the disk too, from an earlier journey. */
    struct inventory aboard;    /* What is on the disk. */
    bool warned;
    int lock; /* Shared, so that shipping does not end while a process still uses the disk. */
};

/* Where on a carried disk the blocks for this host, or from it, are. For the caller to free. */
char *shipment_folder(const char *dir, const struct public_key *host);

/* NULL if nothing is being shipped to the member. */
struct shipment *shipment_open(const struct home *home, struct hub *hub,
                               const struct member *member);
void shipment_close(struct shipment *shipment);
bool shipment_is_under_way(const struct home *home, const struct public_key *peer);

/* True if the request is for the disk, and not for the peer. It may amend the request. */
bool shipment_takes(struct shipment *shipment, struct request *request);
/* Turns the disk's answer to a survey into one for the disk and the peer together. */
void shipment_amend_survey(struct shipment *shipment, struct reply *reply);

struct disk;

/* From the next run on, the blocks of the peer with this name go to the folder `dir`. */
MUST_CHECK enum status shipment_begin(struct disk *disk, const char *name, const char *dir);
/* Goes back to the network. `undelivered` is how many of the shipped blocks the peer has not
 * reported. */
MUST_CHECK enum status shipment_end(struct disk *disk, const char *name, uint64_t *undelivered);

/* Reads from the shelves that were exported to this disk, in preference to the network. */
MUST_CHECK enum status disk_use_carried(struct disk *disk, const char *dir);
