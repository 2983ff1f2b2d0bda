/* Where a peer can be dialled: "HOST:PORT", with an IPv6 address in brackets. */
#pragma once

#include "base/text.h"

enum {
    ROUTES_MAX = 8,
    HOST_NAME_BYTES_MAX = 253,
};

/* ST_USAGE, saying what is wrong. */
MUST_CHECK enum status route_check(const char *route);
/* The same for where to listen, whose host is an IP address, or "*" for all of them. */
MUST_CHECK enum status route_check_listen(const char *listen);

/* Adds the numeric forms of `route`, up to ROUTES_MAX in all. It may block on DNS.
 * ST_UNREACHABLE if the name does not resolve. */
MUST_CHECK enum status route_resolve(const char *route, struct strings *addresses);
/* Adds the routes to a listener: itself, or for a wildcard this machine's addresses. */
void route_to_listener(const char *listen, struct strings *routes);
