/* Our port, when ZeroMQ cannot have it alone: because we relay, or have limits to keep. The door
 * tells the protocols apart by their first byte, and passes ZeroMQ's on to the listener. */
#pragma once

#include "proto/berth.h"

struct door;

/* `inside` is the listener's local name, and `listen` may be NULL. Borrows `env` and `throttle`. */
MUST_CHECK enum status door_open(const struct env *env, const char *listen, const char *inside,
                                 struct throttle *throttle, struct door **out);
void door_close(struct door *door);
/* Takes a connection over as if it had come to the port, and clears `fd`. */
void door_admit(struct door *door, int *fd);

/* The hosts that we relay for, and within what limits. It may be called at any time. */
void door_offer(struct door *door, const struct berth *berths, size_t count, size_t connections_max,
                const struct timetable *rate);
