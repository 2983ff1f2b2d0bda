/* Plain TCP for the threads that carry CURVE's bytes unopened: through a relay, a proxy or a limit.
 * Every wait ends when the crew is dismissed. Failures are ST_UNREACHABLE. */
#pragma once

#include "proto/crew.h"
#include "proto/throttle.h"

#include <netinet/in.h>

enum {
    TCP_PATIENCE_MS = 7000,
    LOCAL_NAME_BYTES = 40,
};

/* All descriptors here are non-blocking. */

/* `route` is a plain address that has passed route_check(). Unless `proxy` is empty, the connection
 * goes through that, and it is the proxy that looks the name up. */
MUST_CHECK enum status tcp_connect(const struct crew *crew, const char *route, const char *proxy,
                                   int *fd);
/* `listen` has passed route_check_listen(). ST_IO on failure. */
MUST_CHECK enum status tcp_listen(const char *listen, int *fd);
/* -1 once the crew is dismissed. */
int tcp_accept(const struct crew *crew, int listener);
/* The other end's IPv4 address, or its IPv6 network, since one machine may have all of that. */
struct in6_addr tcp_origin(int fd);
/* Has the kernel probe an idle connection often, which also keeps a router's mapping of it. */
void tcp_watch_closely(int fd);

MUST_CHECK enum status tcp_read(const struct crew *crew, int fd, void *out, size_t size,
                                int timeout_ms);
MUST_CHECK enum status tcp_write(const struct crew *crew, int fd, struct bytes data);

/* Abstract Unix sockets, by which these threads meet ZeroMQ in the same process. */
void local_name_draw(const struct env *env, char name[LOCAL_NAME_BYTES]);
MUST_CHECK enum status local_listen(const char *name, int *fd);
MUST_CHECK enum status local_connect(const char *name, int *fd);

struct splice {
    int outside, inside;
    bool inside_is_remote;         /* Its bytes cross our link too. */
    struct throttle *throttles[2]; /* Either may be NULL. */
    _Atomic uint64_t *moved;       /* May be NULL. */
};

/* Copies both ways until an end closes. The descriptors stay the caller's. */
void tcp_splice(const struct crew *crew, const struct splice *splice);
