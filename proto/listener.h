/* The answering end: admits known keys, and hands over their requests. One thread at a time. */
#pragma once

#include "proto/message.h"

struct listener;

/* Asked at each handshake. It does not vouch for later requests: authorise each by its caller. */
typedef bool listener_gate(void *context, const struct link_key *caller);

struct visit {
    struct call call; /* First, so that a queue of calls can hold visits. */
    struct link_key caller;
    uint8_t route[255]; /* ZeroMQ's name for the connection. */
    size_t route_size;
};

/* `listen` has passed route_check_listen(), or is NULL: the listener always has a local name too,
 * for a door or a mooring to pass connections to. Borrows `env` and `self`. */
MUST_CHECK enum status listener_open(const struct env *env, const struct identity *self,
                                     const char *listen, listener_gate *admits, void *context,
                                     struct listener **out);
void listener_close(struct listener *listener);
const char *listener_local_name(const struct listener *listener);

/* Returns when there may be a request, after `timeout_ms`, or on a signal. */
void listener_wait(struct listener *listener, int64_t timeout_ms);
/* Takes a waiting request, from each caller in turn. It answers those itself that are malformed, or
 * beyond the limits of lobby.h. */
bool listener_next(struct listener *listener, struct visit *out);
/* Sends the visit's reply, if the caller is still there, and clears its call. */
void listener_reply(struct listener *listener, struct visit *visit);
