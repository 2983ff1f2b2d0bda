/* Asks the router to forward a port, by NAT-PMP or else UPnP. Only ever on the user's say-so. */
#pragma once

#include "proto/route.h"

enum {
    PORTMAP_LEASE_SECONDS = 3600
};

/* Yields the public address. It takes a few seconds. ST_UNREACHABLE says what the router lacks. */
MUST_CHECK enum status portmap_open(unsigned port, char address[ADDRESS_BYTES_MAX + 1]);
void portmap_close(unsigned port);
