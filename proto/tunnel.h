/* One outgoing connection that ZeroMQ cannot make itself: through a relay, a proxy or a limit.
 * ZeroMQ dials a local name instead, and a thread carries the bytes on. */
#pragma once

#include "proto/tcp.h"
#include "proto/uplink.h"

struct tunnel;

/* `proxy` may be empty. Borrows `env` and `throttle`. */
MUST_CHECK enum status tunnel_open(const struct env *env, const char *route, const char *proxy,
                                   struct throttle *throttle, struct tunnel **out);
void tunnel_close(struct tunnel *tunnel);

const char *tunnel_name(const struct tunnel *tunnel);
uint64_t tunnel_bytes_moved(const struct tunnel *tunnel);
/* Why it could not get through, if it could not. */
MUST_CHECK enum status tunnel_status(struct tunnel *tunnel);
