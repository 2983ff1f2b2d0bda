/* A hidden host's place at its relay, and the few bytes that the three parties exchange there.
 *
 * The host keeps connections parked at the relay, proving at each that it is that partner. A caller
 * shows the berth's token, the relay wakes a parked connection and splices the two, and CURVE runs
 * from end to end. The relay dials nobody, so it cannot be aimed at an arbitrary address. */
#pragma once

#include "base/crypto.h"
#include "proto/route.h"
#include "proto/tcp.h"

enum {
    /* The first byte tells these from ZeroMQ's greeting, which starts with 0xff. */
    RELAY_CALL = 'C',
    RELAY_PARK = 'P',
    RELAY_VERSION = 1,
    RELAY_CHALLENGE_BYTES = 16,
};

/* One byte, from the relay; and RELAY_GO back from a woken host. */
enum relay_answer {
    RELAY_GO,
    RELAY_PARKED,
    RELAY_UNKNOWN, /* The token, the proof or the version. */
    RELAY_ABSENT,
    RELAY_BUSY,
};

/* Both sides derive it, so a route outlives the relay's restarts and needs no asking. */
struct berth {
    uint8_t token[RELAY_TOKEN_BYTES];
    struct secret_key key;
};

/* One of the two is `self`. False if the other's key is not valid. */
MUST_CHECK bool berth_derive(const struct identity *self, const struct public_key *relay,
                             const struct public_key *hidden, struct berth *out);
struct secret_key berth_proof(const struct berth *berth,
                              const uint8_t challenge[RELAY_CHALLENGE_BYTES]);
/* The route to the hidden host through the relay's address, for the caller to free. */
char *berth_route(const struct berth *berth, const char *relay_address);

/* Each takes a new connection to a relay. After berth_call(), that leads to the hidden host. */
MUST_CHECK enum status berth_call(const struct crew *crew, int fd,
                                  const uint8_t token[RELAY_TOKEN_BYTES]);
MUST_CHECK enum status berth_park(const struct crew *crew, int fd, const struct berth *berth);
