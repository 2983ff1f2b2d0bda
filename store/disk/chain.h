/* Chains: stripes that count as soon as they are placed, with no commit for each. A commit names a
 * version, and its writer numbers stripes from 0 under it. Each ends in a note, so whoever knows
 * the version finds them again through the partners' inventories. One thread at a time. */
#pragma once

#include "store/disk/disk.h"

enum {
    CHAIN_NOTE_BYTES_MAX = 128 << 10
};

struct chain_name {
    struct tenant tenant;
    struct version version; /* Its counter is the epoch. */
    struct shape shape;
    uint8_t page_shift;
};

/* Draws a version newer than that of `last`, and has so many partners refuse older ones that `last`
 * can place nothing more. Catch up after this, to see all that it did place. */
MUST_CHECK enum status chain_fence(struct disk *disk, const struct chain_name *last,
                                   struct chain_name *next);
/* ST_STALE if a newer version has done that to this one. */
MUST_CHECK enum status chain_check_fence(struct disk *disk, const struct chain_name *name);

/* By the last surveys, enough partners could take another stripe. */
bool chain_has_room(const struct disk *disk);

struct chain;

/* Only once for a version, by the process that drew it and has committed it (invariant 3). After a
 * failure, every call fails: with ST_STALE if a newer version has fenced it off. */
struct chain *chain_open(struct disk *disk, const struct chain_name *name);
void chain_close(struct chain *chain);
/* Too few partners are online for its stripes to be complete. */
bool chain_is_short_handed(const struct chain *chain);
/* The number of the next stripe. */
uint32_t chain_length(const struct chain *chain);
/* Adds the note to `body`, which has at most stripe_bytes_usual(), and starts that on its way. */
MUST_CHECK enum status chain_send(struct chain *chain, struct buffer *body, struct bytes note);
/* ST_OK: every stripe has its quorum. Partners beyond that are not waited for. */
MUST_CHECK enum status chain_settle(struct chain *chain);
/* Deals with the replies that are there. */
MUST_CHECK enum status chain_poll(struct chain *chain);
/* Also waits for all the partners that keep pace. */
MUST_CHECK enum status chain_drain(struct chain *chain);

typedef enum status chain_visitor(void *context, const struct stripe *stripe, struct bytes note);

/* After a catch-up, visits the stripes from `first` on, for as long as they can be read. `doubt`
 * gets ST_NO_QUORUM or ST_LOST if the next one may have been placed all the same. */
MUST_CHECK enum status chain_follow(struct disk *disk, const struct chain_name *name,
                                    uint32_t first, chain_visitor *visit, void *context,
                                    struct failure *doubt);
