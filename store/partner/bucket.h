/* Setting up an S3 bucket as a partner. These wait for the store. */
#pragma once

#include "proto/card.h"
#include "proto/uplink.h"
#include "store/partner/credentials.h"

#define BUCKET_EMPTIED                                                                           \
    "the bucket has no marker; if it was emptied, use `kith partner remove --lost`, and add it " \
    "under a new name"

/* Fills in the kind, label and URL of the bucket at `url` that `owner` has used before.
 * ST_MISSING if it has not. */
MUST_CHECK enum status bucket_partner_find(const struct env *env, const struct uplink *uplink,
                                           const char *url, const struct credentials *credentials,
                                           const struct public_key *owner, struct card *out);
/* The same, first marking the bucket with a new label if it has none. It does not make buckets. */
MUST_CHECK enum status bucket_partner_prepare(const struct env *env, const struct uplink *uplink,
                                              const char *url,
                                              const struct credentials *credentials,
                                              const struct public_key *owner, struct card *out);
/* Writes a small object, reads part of it and deletes it. A store that is only full passes. */
MUST_CHECK enum status bucket_partner_try(const struct env *env, const struct uplink *uplink,
                                          const char *url, const struct credentials *credentials,
                                          const struct public_key *owner);
