/* A place that keeps blocks for us, of any kind. Calls go in, and come back done through the hub,
 * in any order. Partners and their hub are used by one thread, and do their waiting on threads of
 * their own. */
#pragma once

#include "proto/message.h"
#include "proto/uplink.h"
#include "store/partner/roster.h"

struct partner {
    /* Never blocks. The call comes back exactly once. */
    void (*submit)(struct partner *partner, struct call *call);
    /* Calls that are not done come back failed. */
    void (*close)(struct partner *partner);
};

/* Tests put a simulated network in its place. */
struct hub {
    /* Touches nothing until the first call, and so cannot fail. */
    struct partner *(*connect)(struct hub *hub, const struct member *member);
    /* A call that is done, or NULL after `timeout_ms`. Its `done_us` says when it came back. */
    struct call *(*collect)(struct hub *hub, int64_t timeout_ms);
    /* Every partner has been closed, and every call collected. */
    void (*close)(struct hub *hub);
    /* From any thread: cuts the present or the next collect() short. May be NULL. */
    void (*wake)(struct hub *hub);
};

/* The hub for real partners. Borrows all but `cache`. Folders' indexes go in `cache`. */
struct hub *hub_new(const struct env *env, const struct identity *self, const struct uplink *uplink,
                    const char *cache);
