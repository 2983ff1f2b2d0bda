/* One attempt at a CURVE connection to one address. It never reconnects: after some errors libzmq
 * would give up for good without saying so, so the caller starts a new attempt each time. */
#pragma once

#include "proto/tunnel.h"
#include "proto/wire.h"

enum dial_state {
    DIAL_ENDED, /* Or never begun. */
    DIAL_CONNECTING,
    DIAL_OPEN,
};

/* Zeroed means never begun. Poll `socket` and `monitor` for input. */
struct dial {
    enum dial_state state;
    void *socket, *monitor;
    int fd;                /* ZeroMQ's TCP socket, once there is one. */
    struct tunnel *tunnel; /* NULL if ZeroMQ dials directly. */
    bool is_relayed;
    bool was_cut; /* It ended because the other side hung up. */
    char address[PEER_ROUTE_BYTES_MAX + 1];
};

/* Takes the tunnel over. Without one, `address` is numeric. */
MUST_CHECK enum status dial_start(struct dial *dial, struct network *network,
                                  const struct identity *self, const struct link_key *host,
                                  const char *address, struct tunnel *tunnel);
/* Takes the monitor's news. A failure, ST_DENIED or ST_UNREACHABLE, ends the attempt. */
MUST_CHECK enum status dial_advance(struct dial *dial);
/* A count that grows while bytes move either way, even in the middle of a message. */
uint64_t dial_bytes_moved(const struct dial *dial);
void dial_end(struct dial *dial);
