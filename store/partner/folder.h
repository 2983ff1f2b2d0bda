/* Setting up a folder as a partner: a USB disk, or a mount of a NAS. */
#pragma once

#include "proto/card.h"

/* Fills in the kind, label and path of the folder at `dir` that `owner` has used before.
 * ST_MISSING if it has not. */
MUST_CHECK enum status folder_partner_find(const char *dir, const struct public_key *owner,
                                           struct card *out);
/* The same, first marking the folder with a new label if it has none. */
MUST_CHECK enum status folder_partner_prepare(const struct env *env, const char *dir,
                                              const struct public_key *owner, struct card *out);
