/* The hidden host's side of a relay: keeps connections parked there, and passes each that is woken
 * on to the listener. */
#pragma once

#include "proto/berth.h"
#include "proto/uplink.h"

struct mooring;

/* `addresses` are the relay's, and `inside` is the listener's local name. Borrows `env` and the
 * uplink's throttle. It goes on trying for as long as it is open. */
MUST_CHECK enum status mooring_open(const struct env *env, const struct uplink *uplink,
                                    const struct berth *berth, const struct strings *addresses,
                                    const char *inside, struct mooring **out);
void mooring_close(struct mooring *mooring);
