/* What we know of each partner, kept between runs and shared between processes. It is a cache, and
 * never proof (invariant 6), so a failure to save it is not an error. One thread at a time. */
#pragma once

#include "proto/inventory.h"
#include "proto/survey.h"
#include "proto/throttle.h"

/* Bytes moved and the time that took, with old transfers fading out. */
struct pace {
    double bytes, seconds;
};

/* Zeroed means that nothing is known. Times are by our clock. */
struct report {
    int64_t asked_ms; /* When the survey that the next four came from was sent. */
    struct usage usage;
    struct mark mark;
    struct inventory held;
    struct inventory vanished; /* Once in `held`, and not deleted by this process. */

    struct inventory damaged; /* In `held`, but failed a check. */
    int64_t seen_ms;          /* Its last answer, or 0. */
    int64_t away_since_ms;    /* The first failure since then, or 0. */
    char why_away[REPLY_TEXT_MAX + 1];
    struct pace pace[2];
    double pings, pings_answered;
    bool hungry; /* The cleaner is moving blocks to it. Saved with the pings. */
};

void report_free(struct report *report);

struct report_store;

MUST_CHECK enum status report_store_open(const struct env *env, const char *path,
                                         struct report_store **out);
void report_store_close(struct report_store *store);

void report_load(struct report_store *store, const struct public_key *partner, struct report *out);
/* Only what other processes may have added meanwhile. */
void report_load_damage(struct report_store *store, const struct public_key *partner,
                        struct report *out);

/* Does nothing if another process has saved a later survey. */
void report_save_holdings(struct report_store *store, const struct public_key *partner,
                          const struct report *report);
void report_save_presence(struct report_store *store, const struct public_key *partner,
                          const struct report *report);
void report_save_pace(struct report_store *store, const struct public_key *partner,
                      const struct report *report);
void report_save_pings(struct report_store *store, const struct public_key *partner,
                       const struct report *report);
void report_save_damage(struct report_store *store, const struct public_key *partner,
                        const struct block_address *address, bool damaged);

/* Counts one more run that has read each of these stripes, so that they are repaired early. */
void report_save_reads(struct report_store *store, const struct inventory *stripes);
int64_t report_reads(struct report_store *store, const struct stripe_id *stripe);
