/* A backup of any size that takes no room. Its catalog is real, and is committed through the real
 * disk. Its file data is phantom stripes of zeros, whose blocks the hosts claim to have and make up
 * when they are asked for one. */
#pragma once

#include "store/disk/home.h"
#include "store/disk/stripe.h"

enum {
    PHANTOM_HOSTS = 6,
    PHANTOM_CHUNKS = 4, /* In a stripe. */
    PHANTOM_CHUNK_BYTES = 512 << 10,
    /* Stripes of one file, and of one night's run, which has a version of its own. */
    PHANTOM_RUN = 500,
};

struct stripe phantom_stripe(uint32_t index);
/* False if it is a real one. */
bool phantom_index(const struct stripe_id *id, uint32_t *index);

/* Commits so many, a snapshot of them all, and a later snapshot that has lost some. */
MUST_CHECK enum status phantom_commit(struct home *owner, uint32_t stripes);
/* Takes the place of `kith serve` for host number `rank`, until it is killed. */
MUST_CHECK enum status phantom_serve(struct home *owner, uint32_t stripes, struct home *host,
                                     unsigned rank);
