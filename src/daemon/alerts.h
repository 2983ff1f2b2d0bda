/* What the daemon has seen as host that its operator should know of. */
#pragma once

#include "store/disk/home.h"

#define ALERTS "alerts"

/* Logs it, and keeps it for `status` in place of any earlier one about that owner. */
void alert_raise(const struct home *home, const struct public_key *owner, const char *text);
/* Adds those of the last two weeks. */
void alerts_list(const struct home *home, struct strings *out);
/* Differs whenever one has been raised. */
int64_t alerts_stamp(const struct home *home);
