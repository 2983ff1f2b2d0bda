/* The thread behind a real partner. Each kind supplies the work; the courier passes calls to and
 * fro, so that no partner's waiting holds up another's. */
#pragma once

#include "proto/uplink.h"
#include "proto/wire.h"
#include "store/partner/partner.h"

/* One kind of partner. All of it runs on the courier's thread. */
struct carrier {
    /* Takes over the calls in `fresh`, and adds to `done` those that are. It may block for good
     * only while it watches `wake_fd`, which is readable when there are more. */
    void (*work)(struct carrier *carrier, struct call_queue *fresh, int wake_fd,
                 struct call_queue *done);
    /* Frees it, adding every unfinished call to `done`. */
    void (*finish)(struct carrier *carrier, struct call_queue *done);
};

/* Each copies what it needs of the member, and touches nothing before its first call. */
struct carrier *peer_carrier(const struct env *env, struct network *network,
                             const struct identity *self, const struct member *member);
struct carrier *folder_carrier(const struct env *env, const struct public_key *owner,
                               const struct member *member, const char *cache);
struct carrier *bucket_carrier(const struct env *env, const struct uplink *uplink,
                               const struct public_key *owner, const struct member *member);
