/* The daemon's shelf: hands requests to their accounts, ends holds, scrubs, and tells the operator
 * when an owner deletes most of what it had. */
#pragma once

#include "store/disk/home.h"
#include "store/shelf/account.h"

struct steward;

/* Borrows the home, and follows its settings. */
struct steward *steward_new(const struct home *home);
void steward_free(struct steward *steward);

/* As account_handle() and account_flush(). */
void steward_handle(struct steward *steward, const struct member *member, struct call *call);
void steward_flush(struct steward *steward);

/* Does a little of what is due; scrubbing only if `idle`. Returns true if more is left. */
bool steward_tend(struct steward *steward, bool idle);
