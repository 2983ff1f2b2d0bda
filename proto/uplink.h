/* How this machine gets out. */
#pragma once

#include "proto/route.h"
#include "proto/throttle.h"

/* Zeroed means directly, and without limits. */
struct uplink {
    char proxy[ADDRESS_BYTES_MAX + 1]; /* SOCKS5, or empty. */
    /* Where our own relay listens, or empty. Many routers cannot dial their own public address. */
    char own_relay[ADDRESS_BYTES_MAX + 1];
    struct throttle *throttle; /* Borrowed; may be NULL. */
};
