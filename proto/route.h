/* Where a peer can be dialled: an address, "HOST:PORT" with IPv6 in brackets, or "TOKEN@ADDRESS"
 * for its berth at the relay that has that address. */
#pragma once

#include "base/text.h"

enum {
    ROUTES_MAX = 8,
    HOST_NAME_BYTES_MAX = 253,
    ADDRESS_BYTES_MAX = HOST_NAME_BYTES_MAX + 8,
    RELAY_TOKEN_BYTES = 16,
    PEER_ROUTE_BYTES_MAX = 2 * RELAY_TOKEN_BYTES + 1 + ADDRESS_BYTES_MAX,
};

struct endpoint {
    char host[HOST_NAME_BYTES_MAX + 1];
    unsigned port;
};

/* False unless it is HOST:PORT. The host comes without brackets. */
bool route_split(const char *address, struct endpoint *out);
/* False if the route is a plain address. */
bool route_token(const char *route, uint8_t token[RELAY_TOKEN_BYTES]);
bool route_is_relayed(const char *route);
/* The part of it that is dialled. */
const char *route_address(const char *route);
/* The same ones in the same order. */
bool routes_equal(const struct strings *a, const struct strings *b);
/* Is it one that only a machine on the same network, or the same machine, could dial? */
bool route_is_private(const char *route);

/* ST_USAGE, saying what is wrong. */
MUST_CHECK enum status route_check(const char *route);
/* The same for where to listen, whose host is an IP address, or "*" for all of them. */
MUST_CHECK enum status route_check_listen(const char *listen);

/* Adds the numeric forms of `route`, up to ROUTES_MAX in all. It may block on DNS.
 * ST_UNREACHABLE if the name does not resolve. */
MUST_CHECK enum status route_resolve(const char *route, struct strings *addresses);
/* Adds the routes to a listener: itself, or for a wildcard this machine's addresses. */
void route_to_listener(const char *listen, struct strings *routes);
/* The address at which this machine reaches its own listener. */
void route_to_self(const char *listen, char address[ADDRESS_BYTES_MAX + 1]);
