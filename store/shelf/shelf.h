/* Blocks kept for other people: a marker, and a folder for each owner. One thread at a time. */
#pragma once

#include "store/shelf/account.h"

struct shelf;

/* Makes a shelf for `host` at `path`. One that it has there already is left as it is, and `made`
 * says which. Another machine's is ST_USAGE. */
MUST_CHECK enum status shelf_create(const struct env *env, const char *path,
                                    const struct public_key *host, bool *made);

/* Touches nothing yet: the disk may come and go while the shelf is in use. */
struct shelf *shelf_new(const struct env *env, const char *path, const struct public_key *host);
void shelf_free(struct shelf *shelf);

/* The owner's account, valid until the next call for that owner. It is made if `create` says so,
 * and is otherwise ST_MISSING for an owner that has never called. ST_UNREACHABLE while the marker
 * is missing. */
MUST_CHECK enum status shelf_account(struct shelf *shelf, const struct public_key *owner,
                                     bool create, struct account **out);
/* Each does so for every account. */
void shelf_flush(struct shelf *shelf);
void shelf_rest(struct shelf *shelf);
/* Deletes everything of this owner, at once. */
MUST_CHECK enum status shelf_evict(struct shelf *shelf, const struct public_key *owner);
