/* Writes stripes to quorum, a bounded window of them at a time, from memory alone (invariant 10).
 *
 * It waits for every partner that keeps pace, because a repair costs k downloads. It leaves behind
 * one that stalls or is several times slower than the w-th fastest. */
#pragma once

#include "store/disk/circle.h"

struct writer;

/* The stripe has reached its quorum. `note` is what it was sent with. */
typedef enum status writer_listener(void *context, const struct stripe *stripe, struct bytes note);

/* Draws a new version, so no address is ever used twice (invariant 3). `placed` may be NULL. */
struct writer *writer_new(struct circle *circle, const struct shape *shape, uint32_t counter,
                          writer_listener *placed, void *context);
void writer_free(struct writer *writer);
/* Before any stripe: writes under a version that has claimed the tenant instead, and fails with
 * ST_STALE once a newer one has. */
void writer_set_fence(struct writer *writer, const struct tenant *tenant,
                      const struct version *version);

/* For stripes that are read a page at a time, which only their data blocks can serve: gives each
 * partner another position in each. That costs a bitmap for each position in its inventory. */
void writer_rotate(struct writer *writer);
/* For stripes that replace others, and so must be as redundant (invariant 2): from now on it waits
 * even for a slow partner, unless another can take the block. */
void writer_be_thorough(struct writer *writer);

/* A stripe with the next number and no bytes yet. */
struct stripe writer_open_stripe(struct writer *writer, enum lane lane);
/* Waits for room in the window and starts the stripe, whose size is that of `plain`. With `reserve`
 * it may use the part of each quota that is kept for tidying up. After a failure (ST_NO_QUORUM,
 * ST_FULL), of this stripe or an earlier one, every call fails. */
MUST_CHECK enum status writer_send(struct writer *writer, struct stripe stripe, struct bytes plain,
                                   struct bytes note, bool reserve);
/* Deals with the replies that are there. */
MUST_CHECK enum status writer_poll(struct writer *writer);
/* ST_OK: every stripe has reached its quorum. */
MUST_CHECK enum status writer_settle(struct writer *writer);
/* The same, and no partner that keeps pace has a block on its way. */
MUST_CHECK enum status writer_drain(struct writer *writer);

uint64_t writer_bytes_sent(const struct writer *writer);
/* Stripes that have their quorum but not all their blocks. */
uint64_t writer_incomplete(const struct writer *writer);
