/* The inside of the rebuilder, for the code that chooses blocks and the code that lands them. */
#pragma once

#include "src/volume/map.h"
#include "src/volume/mirror_parts.h"

struct rebuilder {
    struct mirror *mirror;
    struct unpacker *unpacker;
    uint8_t *content;
    unsigned donor_faults;
    uint64_t demands_seen, requests_seen;
    int64_t busy_until_ms;

    /* A view of the volume, which lasts until its record or the image is replaced. */
    struct volume volume;
    struct map *map;
    struct fetcher *fetcher;
    unsigned generation;
    struct bitset rushed, sought;
    struct bitset planned;  /* Zones. */
    struct range unplanned; /* Of the last of those. */
    struct wants zone_wants;
    int64_t opened_ms, pinned_ms;

    double rate;
    size_t fetched_bytes;
    int64_t measured_ms;
};

/* These are called without the lock. ST_STALE means that the image has been replaced. */

/* Lands what it can of the sought blocks, and turns the others into wants. */
MUST_CHECK enum status landing_seek(struct rebuilder *rebuilder, struct wants *wants);
/* For the fetcher to deliver to. */
MUST_CHECK enum status landing_take(void *context, const struct want *want, enum status outcome,
                                    struct bytes stored);
/* Tells whoever waits for these blocks. ST_OK if the rest of the volume is still worth trying. */
enum status landing_fail(struct rebuilder *rebuilder, struct range blocks, enum status why);
