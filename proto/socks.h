/* The client's side of SOCKS5 (RFC 1928): CONNECT, without authentication. */
#pragma once

#include "proto/route.h"
#include "proto/tcp.h"

/* On success, `fd` leads to the endpoint. A name is looked up by the proxy, not by us. */
MUST_CHECK enum status socks_ask(const struct crew *crew, int fd, const struct endpoint *to);
