/* A friend's Kith as a partner: calls go over a link. */
#include "base/memory.h"
#include "proto/link.h"
#include "store/partner/courier.h"

#include <stdlib.h>

struct peer {
    struct carrier carrier;
    struct link *link;
};

static void work(struct carrier *carrier, struct call_queue *fresh, int wake_fd,
                 struct call_queue *done)
{
    struct peer *peer = (struct peer *)carrier;

    for (struct call *call; (call = call_queue_pop(fresh));)
        link_send(peer->link, call);
    link_work(peer->link, wake_fd, done);
}

static void finish(struct carrier *carrier, struct call_queue *done)
{
    struct peer *peer = (struct peer *)carrier;

    link_free(peer->link, done);
    free(peer);
}

struct carrier *peer_carrier(const struct env *env, struct network *network,
                             const struct identity *self, const struct member *member)
{
    struct peer peer = {{work, finish}, link_new(env, network, self, &member->card)};

    return memory_copy(&peer, sizeof peer);
}
