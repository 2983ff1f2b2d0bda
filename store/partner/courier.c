/* The real hub: a thread for each partner, and one mailbox for what they finish. */
#include "store/partner/courier.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/pool.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <time.h>

struct real_hub {
    struct hub hub;
    const struct env *env;
    const struct identity *self;
    const struct uplink *uplink;
    char *cache;
    struct network *network; /* NULL until a peer is called. */

    pthread_mutex_t lock; /* Also guards each courier's `inbox` and `closing`. */
    pthread_cond_t arrived;
    struct call_queue mailbox;
    bool woken;
};

struct courier {
    struct partner partner;
    struct real_hub *hub;
    struct member member;
    struct carrier *carrier; /* NULL until the thread runs. */
    pthread_t thread;
    int wake_fd;
    struct call_queue inbox;
    bool closing;
};

static void deliver(struct real_hub *hub, struct call_queue *done)
{
    if (!done->count)
        return;

    int64_t now_us = env_steady_us(hub->env);

    pthread_mutex_lock(&hub->lock);
    for (struct call *call; (call = call_queue_pop(done));) {
        call->done_us = now_us;
        call_queue_push(&hub->mailbox, call);
    }
    pthread_mutex_unlock(&hub->lock);
    pthread_cond_signal(&hub->arrived);
}

static void turn_back(struct real_hub *hub, struct call_queue *calls)
{
    for (struct call *call = calls->first; call; call = call->next)
        reply_conclude(&call->reply, ST_UNREACHABLE);
    deliver(hub, calls);
}

static void *run_courier(void *argument)
{
    struct courier *courier = argument;
    struct real_hub *hub = courier->hub;
    struct call_queue fresh = {0}, done = {0};

    for (bool closing = false; !closing;) {
        eventfd_t wakes;

        eventfd_read(courier->wake_fd, &wakes);
        pthread_mutex_lock(&hub->lock);
        fresh = courier->inbox;
        courier->inbox = (struct call_queue){0};
        closing = courier->closing;
        pthread_mutex_unlock(&hub->lock);
        if (closing)
            courier->carrier->finish(courier->carrier, &done);
        else
            courier->carrier->work(courier->carrier, &fresh, courier->wake_fd, &done);
        deliver(hub, &done);
    }
    turn_back(hub, &fresh);
    return NULL;
}

static enum status open_network(struct real_hub *hub)
{
    enum status st = network_open(&hub->network);

    if (st == ST_OK)
        network_set_uplink(hub->network, hub->uplink);
    return st;
}

static enum status start(struct courier *courier)
{
    struct real_hub *hub = courier->hub;
    const struct member *member = &courier->member;
    bool is_peer = member->card.kind == PARTNER_PEER;
    enum status st = is_peer && !hub->network ? open_network(hub) : ST_OK;

    if (st == ST_OK && (courier->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0)
        st = fail_errno("cannot start a connection");
    if (st != ST_OK)
        return st;
    if (is_peer)
        courier->carrier = peer_carrier(hub->env, hub->network, hub->self, member);
    else if (member->card.kind == PARTNER_FOLDER)
        courier->carrier = folder_carrier(hub->env, &hub->self->public_key, member, hub->cache);
    else
        courier->carrier = bucket_carrier(hub->env, hub->uplink, &hub->self->public_key, member);
    st = thread_start(&courier->thread, run_courier, courier);
    if (st != ST_OK) {
        courier->carrier->finish(courier->carrier, &(struct call_queue){0});
        courier->carrier = NULL;
        file_close(&courier->wake_fd);
    }
    return st;
}

static void submit(struct partner *partner, struct call *call)
{
    struct courier *courier = (struct courier *)partner;

    if (!courier->carrier && start(courier) != ST_OK) {
        call_queue_push(&courier->inbox, call);
        turn_back(courier->hub, &courier->inbox);
        return;
    }
    pthread_mutex_lock(&courier->hub->lock);
    call_queue_push(&courier->inbox, call);
    pthread_mutex_unlock(&courier->hub->lock);
    eventfd_write(courier->wake_fd, 1);
}

static void close_partner(struct partner *partner)
{
    struct courier *courier = (struct courier *)partner;

    if (courier->carrier) {
        pthread_mutex_lock(&courier->hub->lock);
        courier->closing = true;
        pthread_mutex_unlock(&courier->hub->lock);
        eventfd_write(courier->wake_fd, 1);
        pthread_join(courier->thread, NULL);
        file_close(&courier->wake_fd);
    }
    card_free(&courier->member.card);
    free(courier);
}

static struct partner *connect_partner(struct hub *hub, const struct member *member)
{
    struct courier *courier = memory_zeroed(1, sizeof *courier);

    courier->partner = (struct partner){submit, close_partner};
    courier->hub = (struct real_hub *)hub;
    courier->member.it_gives = member->it_gives;
    courier->member.credentials = member->credentials;
    card_copy(&courier->member.card, &member->card);
    return &courier->partner;
}

static struct call *collect(struct hub *any, int64_t timeout_ms)
{
    struct real_hub *hub = (struct real_hub *)any;
    struct timespec until = thread_deadline(timeout_ms);

    pthread_mutex_lock(&hub->lock);
    while (!hub->mailbox.count && !hub->woken && timeout_ms > 0 &&
           pthread_cond_clockwait(&hub->arrived, &hub->lock, CLOCK_MONOTONIC, &until) == 0)
        continue;

    struct call *call = call_queue_pop(&hub->mailbox);

    hub->woken &= timeout_ms <= 0;
    pthread_mutex_unlock(&hub->lock);
    return call;
}

static void wake(struct hub *any)
{
    struct real_hub *hub = (struct real_hub *)any;

    pthread_mutex_lock(&hub->lock);
    hub->woken = true;
    pthread_mutex_unlock(&hub->lock);
    pthread_cond_signal(&hub->arrived);
}

static void close_hub(struct hub *any)
{
    struct real_hub *hub = (struct real_hub *)any;

    network_close(hub->network);
    pthread_cond_destroy(&hub->arrived);
    pthread_mutex_destroy(&hub->lock);
    free(hub->cache);
    free(hub);
}

struct hub *hub_new(const struct env *env, const struct identity *self, const struct uplink *uplink,
                    const char *cache)
{
    struct real_hub *hub = memory_zeroed(1, sizeof *hub);

    hub->hub = (struct hub){connect_partner, collect, close_hub, wake};
    hub->env = env;
    hub->self = self;
    hub->uplink = uplink;
    hub->cache = memory_string(cache);
    pthread_mutex_init(&hub->lock, NULL);
    pthread_cond_init(&hub->arrived, NULL);
    return &hub->hub;
}
