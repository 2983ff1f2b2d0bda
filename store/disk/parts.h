/* The inside of a disk, for this layer and the cleaner. Higher layers use disk.h and draft.h. */
#pragma once

#include "store/disk/claim.h"
#include "store/disk/disk.h"
#include "store/disk/roots.h"

struct disk {
    const struct env *env;
    struct home *home;
    struct hub *hub;
    struct circle *circle;
    struct catalog *catalog;
    struct roots *roots;
    struct catalog *drafted; /* The open draft's entries, or NULL. */
    struct claim pin;
    struct inventory read; /* Stripes that this process has read from, at position 0. */
    int64_t patient_until_us;
    bool warned_unsure, has_asked_around;
    bool owes_sweep; /* The last sweep had to leave its blocks for later. */
};

/* Every committed stripe: the catalog's own, then those that it lists. */
MUST_CHECK enum status disk_each_stripe(struct disk *disk, stripe_visitor *visit, void *context);

/* Only the catalog's own: the stripes of its segments. */
MUST_CHECK enum status disk_each_own_stripe(struct disk *disk, stripe_visitor *visit,
                                            void *context);

/* Takes out of `left` the band's stripes that it can deal with, or pass over, all together. */
typedef void band_sieve(void *context, const struct band *band, struct swath *left);

/* The stripes that the catalog lists, without those that the sieve takes out. */
MUST_CHECK enum status disk_sift_stripes(struct disk *disk, band_sieve *sieve,
                                         stripe_visitor *visit, void *context);

/* The shape that new stripes get. */
MUST_CHECK enum status disk_shape(const struct disk *disk, struct shape *out);
/* Keeps this home's other processes from committing or deleting, until `fd` is closed. */
MUST_CHECK enum status disk_lock(struct disk *disk, int *fd);
/* Adds the names of the pins that other processes hold. */
MUST_CHECK enum status disk_other_pins(struct disk *disk, struct strings *names);
/* With the lock held and a catch-up done: makes sure that `quorum` partners have a root for our
 * catalog, and offers it to the rest. */
MUST_CHECK enum status disk_spread_root(struct disk *disk, unsigned quorum);
