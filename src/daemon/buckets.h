/* Keeping the roster's buckets and their credentials in step with what really works. */
#pragma once

#include "store/disk/home.h"

/* Gives the member a new URL, new credentials or both, once they are seen to lead to its bucket.
 * Empty `addresses` and NULL `credentials` change nothing; credentials without a key change only
 * the region. */
MUST_CHECK enum status buckets_change(const struct home *home, struct member *member,
                                      const struct strings *addresses,
                                      const struct credentials *credentials);

/* At the start of a recovery: gives every bucket of the kit the user's credentials to try. */
void buckets_lend(struct roster *leads, const struct credentials *credentials);
/* At its end: where they work, they replace those from the roots, which may have been revoked. */
void buckets_renew(const struct home *home, struct roster *roster,
                   const struct credentials *credentials);
/* Of a bucket that is about to be added. */
void buckets_warn_if_shared(const struct home *home, const struct card *card);
