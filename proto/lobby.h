/* Where a host's requests wait. Callers take turns, however many connections and requests one of
 * them has, and each may have only so much waiting. One thread at a time. */
#pragma once

#include "proto/listener.h"
#include "proto/wire.h"

enum {
    /* For each caller. One Kith process needs an eighth of the requests, and half of the bytes. */
    LOBBY_REQUESTS_MAX = 8 * WIRE_WINDOW,
    LOBBY_BYTES_MAX = 64 << 20,
};

struct caller {
    struct link_key key;
    struct secret_key reply_key;
    bool has_reply_key;
    struct call_queue waiting;
    size_t waiting_bytes;
    _Atomic size_t unsent_bytes; /* Of its replies. ZeroMQ's threads count them down. */
};

/* Zeroed means empty. */
struct lobby {
    struct caller **callers;
    size_t count, turn;
    size_t waiting;
};

/* ZeroMQ has let go of every reply. */
void lobby_free(struct lobby *lobby);
/* Makes one if the key is new. It lasts as long as the lobby. */
struct caller *lobby_caller(struct lobby *lobby, const struct link_key *key);

/* ST_UNREACHABLE if the caller may not add a request with so much bulk now. */
MUST_CHECK enum status caller_check_room(const struct caller *caller, size_t bulk_bytes);
/* Takes over the request's bulk. */
void lobby_enter(struct lobby *lobby, const struct visit *visit);
/* The oldest request of the next caller that has one. */
bool lobby_leave(struct lobby *lobby, struct visit *out);
