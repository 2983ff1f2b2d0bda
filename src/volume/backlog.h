/* The blocks that the partners lack, and the batch in which some of them are on their way.
 *
 * A batch is the volume at one instant. So a block of it that is to be overwritten before it has
 * been sent is first saved in a local log, which is bounded: when that is full, writers wait. A
 * batch can also be torn, which frees the log. What it has sent then counts only with the next.
 *
 * One thread at a time. */
#pragma once

#include "src/volume/bitset.h"
#include "src/volume/image.h"

struct backlog {
    const struct env *env;
    struct geometry geometry;
    struct bitset fresh;  /* Written since the batch was cut. */
    struct bitset batch;  /* Not placed yet, whether sent or not. */
    struct bitset unsent; /* Of the batch, and still in the image as they were. */
    bool is_torn;

    /* Each write takes the next ticket. The batch has all tickets up to `cut`, and the partners
     * have all up to `placed`. */
    uint64_t written, cut, placed;
    int64_t fresh_since_ms; /* By the steady clock. */
    int64_t cut_ms;         /* By the wall clock. */

    int log_fd;
    uint32_t *saved; /* A ring of the blocks in the log. */
    uint32_t saved_first, saved_count, saved_room;
};

/* The log is a file with no name in `dir`. Close the backlog whatever the outcome. */
MUST_CHECK enum status backlog_open(struct backlog *backlog, const struct env *env, int dir,
                                    const struct geometry *geometry);
void backlog_close(struct backlog *backlog);
uint64_t backlog_bytes(const struct backlog *backlog);
/* The fresh blocks have that size, or the oldest has that age. */
bool backlog_is_ripe(const struct backlog *backlog, uint64_t bytes, int64_t age_ms);

bool backlog_has_room_for(const struct backlog *backlog, struct range blocks);
/* Call it before these are overwritten. If the log cannot take them, the batch is torn, so a
 * failure is always the image's. */
MUST_CHECK enum status backlog_save(struct backlog *backlog, const struct image *image,
                                    struct range blocks);
/* After they have been. */
void backlog_add(struct backlog *backlog, struct range blocks);

/* While no write is under way: puts the fresh blocks in the batch, or the first `most` of them. */
void backlog_cut(struct backlog *backlog, uint32_t most);
/* Takes the oldest block out of the log. ST_MISSING if that is empty. */
MUST_CHECK enum status backlog_take_saved(struct backlog *backlog, uint32_t *block,
                                          uint8_t *content);
void backlog_tear(struct backlog *backlog);
/* The batch has been placed whole. */
void backlog_settle(struct backlog *backlog);
/* What the batch has sent may never arrive. */
void backlog_take_back(struct backlog *backlog);
