/* The index of one locker: sizes for the quota, bitmaps for surveys, and times for the hold.
 * It is a cache of the files. One thread at a time; failure is sticky, as in base/sql.h. */
#pragma once

#include "proto/inventory.h"
#include "proto/survey.h"
#include "store/shelf/locker.h"

enum {
    /* Swaths that have been emptied. Beyond this they are forgotten, in a new epoch. */
    LEDGER_EMPTY_SWATHS_MAX = 16384
};

struct ledger;

struct ledger_totals {
    uint64_t stored_bytes, held_bytes;
    int64_t first_deleted_ms, last_deleted_ms; /* Of what is on hold; 0 if nothing is. */
};

/* With no path, the ledger lives in temporary space. */
MUST_CHECK enum status ledger_open(const struct env *env, const char *path, struct ledger **out);
void ledger_close(struct ledger *ledger);
/* As sql_rest(). Takes NULL. */
void ledger_rest(struct ledger *ledger);

/* Changes go between these two, which also keep other processes out of the locker. */
void ledger_begin(struct ledger *ledger);
MUST_CHECK enum status ledger_end(struct ledger *ledger);
MUST_CHECK enum status ledger_status(struct ledger *ledger);

/* Notes a copy, in place of what was noted under its name. */
void ledger_enter(struct ledger *ledger, const struct copy *copy, uint64_t charge);
void ledger_strike(struct ledger *ledger, const struct copy *copy);
void ledger_mark_damaged(struct ledger *ledger, const struct block_address *address);

struct ledger_totals ledger_totals(struct ledger *ledger);
/* 0 if the copy is not noted. */
uint64_t ledger_charge(struct ledger *ledger, const struct copy *copy);
/* The copy that was live at that time: the first one deleted since, or else the live one. */
struct copy ledger_copy_as_of(struct ledger *ledger, const struct block_address *address,
                              int64_t as_of_ms);
/* As locker_list(). */
void ledger_list(struct ledger *ledger, unsigned bin, struct copy **copies, size_t *count);
/* One of the copies that were deleted up to `until_ms`. */
bool ledger_expired(struct ledger *ledger, int64_t until_ms, struct copy *out);
/* Moves the scrub to the next live block. False between rounds, which start `period_ms` apart. */
bool ledger_scrub_next(struct ledger *ledger, int64_t now_ms, int64_t period_ms, struct copy *out);

/* Fills in the inventory's part of the survey, which borrows from `room`. */
void ledger_survey(struct ledger *ledger, const struct request *request, struct survey *out,
                   struct buffer *room);
