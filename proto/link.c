/* Dialling a peer, and carrying calls to it within a window. */
#include "proto/link.h"

#include "base/memory.h"
#include "proto/berth.h"
#include "proto/dial.h"
#include "proto/route.h"

#include <stdlib.h>
#include <string.h>

enum {
    DIALS_MAX = 2 * ROUTES_MAX,
    TICK_MS = 100,
    /* Addresses race, each starting this long after the one before, or when that one fails. */
    STAGGER_MS = 250,
    /* A relay's link is a favour, so the direct routes get a head start. */
    RELAY_STAGGER_MS = 1500,
    CONNECT_TIMEOUT_MS = 8000,
    PROXIED_CONNECT_TIMEOUT_MS = 40000,
    /* Without a byte moving. A slow link is not a silent one. */
    SILENCE_TIMEOUT_MS = 30000,
    /* The lowest limit that a host or a relay may set. */
    SLOWEST_BYTES_PER_MS = 8,
    /* Without a reply, however many bytes move: the window at 10 KB/s takes less. */
    REPLY_TIMEOUT_MS = 30 * 60 * 1000,
    /* Connections in a row that may break without yielding a reply. */
    BREAKS_MAX = 2,
    /* A host that takes up new settings hangs up on everyone, and listens again a moment later. */
    REDIAL_MS = 100,
};

struct link {
    const struct env *env;
    struct network *network;
    const struct identity *self;
    struct card host;
    struct link_key host_key;
    struct secret_key reply_key;
    bool keyed;

    struct call_queue waiting, sent;
    struct strings addresses; /* Of this round of dialling; empty between rounds. */
    size_t started;
    struct dial dials[DIALS_MAX];
    struct dial *open;
    struct failure why_not;
    unsigned breaks;

    int64_t redial_ms, dialled_ms, moved_ms, replied_ms;
    uint64_t bytes_moved;
};

struct link *link_new(const struct env *env, struct network *network, const struct identity *self,
                      const struct card *host)
{
    struct link *link = memory_zeroed(1, sizeof *link);

    link->env = env;
    link->network = network;
    link->self = self;
    card_copy(&link->host, host);
    link->keyed = crypto_link_key(&host->key, &link->host_key) &&
                  crypto_reply_key(self, &link->host_key, &self->link_key, &link->reply_key);
    return link;
}

/* Calls that were sent go back to the front of the line. */
static void hang_up(struct link *link)
{
    for (size_t i = 0; i < DIALS_MAX; i++)
        dial_end(&link->dials[i]);
    strings_free(&link->addresses);
    link->open = NULL;
    call_queue_move(&link->waiting, &link->sent);
    call_queue_move(&link->sent, &link->waiting);
}

static void redial_soon(struct link *link)
{
    hang_up(link);
    link->redial_ms = env_steady_ms(link->env) + REDIAL_MS;
    link->breaks++;
}

static void fail_all(struct link *link, enum status status, struct call_queue *done)
{
    hang_up(link);
    link->breaks = 0;
    call_queue_fail(&link->waiting, status, done);
}

void link_free(struct link *link, struct call_queue *done)
{
    if (!link)
        return;
    fail_all(link, ST_UNREACHABLE, done);
    card_free(&link->host);
    crypto_wipe(&link->reply_key, sizeof link->reply_key);
    free(link);
}

void link_send(struct link *link, struct call *call)
{
    env_random(link->env, call->ticket.bytes, TICKET_BYTES);
    call_queue_push(&link->waiting, call);
}

/* A refusal by the right machine says more than any other address's silence. */
static void note_failure(struct link *link, enum status status)
{
    if (status == ST_DENIED)
        link->why_not.status = ST_OK;
    failure_keep(&link->why_not, status);
}

/* Names are looked up afresh in each round, unless a proxy or a tunnel is to do that. */
static void start_round(struct link *link)
{
    const struct strings *routes = &link->host.routes;
    bool proxied = *network_uplink(link->network)->proxy;

    link->why_not.status = ST_OK;
    link->started = 0;
    for (int relayed = 0; link->keyed && relayed <= 1; relayed++)
        for (size_t i = 0; i < routes->count; i++) {
            if (route_is_relayed(routes->items[i]) != relayed)
                continue;
            if (!relayed && !proxied)
                note_failure(link, route_resolve(routes->items[i], &link->addresses));
            else if (route_check(routes->items[i]) == ST_OK && link->addresses.count < DIALS_MAX)
                strings_add(&link->addresses, routes->items[i]);
        }
    if (!link->addresses.count)
        note_failure(link, fail(ST_UNREACHABLE, "it has no address"));
}

/* The route to the host through our own relay, if that is where `route` leads. Otherwise NULL. */
static char *shortcut(const struct link *link, const char *route)
{
    const char *own_relay = network_uplink(link->network)->own_relay;
    uint8_t token[RELAY_TOKEN_BYTES];
    struct berth berth;

    if (*own_relay && route_token(route, token) &&
        berth_derive(link->self, &link->self->public_key, &link->host.key, &berth) &&
        memcmp(token, berth.token, sizeof token) == 0)
        return berth_route(&berth, own_relay);
    return NULL;
}

/* What passes our own relay is counted there. */
static enum status start_dial(struct link *link, struct dial *dial, const char *route)
{
    const struct uplink *uplink = network_uplink(link->network);
    char *local = shortcut(link, route);
    struct tunnel *tunnel = NULL;
    enum status st = ST_OK;

    if (local)
        st = tunnel_open(link->env, local, "", NULL, &tunnel);
    else if (route_is_relayed(route) || *uplink->proxy || throttle_is_set(uplink->throttle))
        st = tunnel_open(link->env, route, uplink->proxy, uplink->throttle, &tunnel);
    free(local);
    return st == ST_OK ? dial_start(dial, link->network, link->self, &link->host_key, route, tunnel)
                       : ST_UNREACHABLE;
}

static void choose(struct link *link, struct dial *winner)
{
    for (size_t i = 0; i < DIALS_MAX; i++)
        if (&link->dials[i] != winner)
            dial_end(&link->dials[i]);
    link->open = winner;
}

static enum status race(struct link *link)
{
    if (!link->addresses.count)
        start_round(link);

    int64_t now_ms = env_steady_ms(link->env);
    bool trying = false, was_cut = false;

    for (size_t i = 0; i < link->started; i++) {
        note_failure(link, dial_advance(&link->dials[i]));
        if (link->dials[i].state == DIAL_OPEN) {
            choose(link, &link->dials[i]);
            return ST_OK;
        }
        trying |= link->dials[i].state == DIAL_CONNECTING;
        was_cut |= link->dials[i].was_cut;
    }
    if (link->started < link->addresses.count) {
        size_t next = link->started;
        const char *route = link->addresses.items[next];
        bool first_relayed =
            route_is_relayed(route) && next && !route_is_relayed(link->addresses.items[next - 1]);

        if (trying && now_ms - link->dialled_ms < (first_relayed ? RELAY_STAGGER_MS : STAGGER_MS))
            return ST_OK;
        link->started++;
        link->dialled_ms = now_ms;
        note_failure(link, start_dial(link, &link->dials[next], route));
        return ST_OK;
    }
    if (trying && now_ms - link->dialled_ms < (*network_uplink(link->network)->proxy
                                                   ? PROXIED_CONNECT_TIMEOUT_MS
                                                   : CONNECT_TIMEOUT_MS))
        return ST_OK;
    if (trying)
        note_failure(
            link, fail(ST_UNREACHABLE, "%s stays silent", route_address(link->addresses.items[0])));
    if (!was_cut || link->breaks)
        return failure_raise(&link->why_not);
    redial_soon(link);
    return ST_OK;
}

static enum status send_waiting(struct link *link)
{
    struct buffer head = {0};
    bool sent = true;

    if (!link->sent.count)
        link->moved_ms = link->replied_ms = env_steady_ms(link->env);
    while (sent && link->waiting.count && link->sent.count < WIRE_WINDOW) {
        struct call *call = call_queue_pop(&link->waiting);

        head.size = 0;
        request_encode(&call->request, &call->ticket, &head);
        sent = wire_send(link->open->socket, buffer_bytes(&head), call->request.bulk, NULL);
        call_queue_push(&link->sent, call);
    }
    buffer_free(&head);
    return sent ? ST_OK : fail(ST_UNREACHABLE, "the connection to %s broke", link->open->address);
}

static struct call *claim(struct link *link, const struct ticket *ticket)
{
    struct call *found = NULL;

    for (size_t left = link->sent.count; left; left--) {
        struct call *call = call_queue_pop(&link->sent);

        if (memcmp(&call->ticket, ticket, sizeof *ticket) == 0)
            found = call;
        else
            call_queue_push(&link->sent, call);
    }
    return found;
}

static enum status receive_replies(struct link *link, struct call_queue *done)
{
    enum status st = ST_OK;
    zmq_msg_t frames[2];

    for (size_t count; st == ST_OK && (count = wire_receive(link->open->socket, frames, 2));) {
        struct reply reply = {0};
        struct ticket ticket;

        st = reply_decode(&link->reply_key, wire_bytes(&frames[0]), &ticket, &reply);

        struct call *call = st == ST_OK ? claim(link, &ticket) : NULL;

        if (call) {
            call->reply = reply;
            call->reply.bulk = count > 1 ? wire_keep(&frames[1]) : NULL;
            call_queue_push(done, call);
            link->moved_ms = link->replied_ms = env_steady_ms(link->env);
            link->breaks = 0;
        } else {
            reply_clear(&reply);
            st = fail(ST_UNREACHABLE, "%s sent a reply that is forged or not ours",
                      link->open->address);
        }
        wire_release(frames, count, 2);
    }
    return st;
}

/* A relay's or a proxy's buffers take a whole block at once, and we cannot see them drain. */
static int64_t unseen_ms(const struct link *link)
{
    size_t largest = 0;

    if (!link->open->is_relayed && !*network_uplink(link->network)->proxy)
        return 0;
    for (const struct call *call = link->sent.first; call; call = call->next)
        largest = MAX(largest, shared_bytes(call->request.bulk).size);
    return (int64_t)largest / SLOWEST_BYTES_PER_MS;
}

static bool is_silent(struct link *link)
{
    int64_t now_ms = env_steady_ms(link->env);
    uint64_t bytes_moved = dial_bytes_moved(link->open);

    if (bytes_moved != link->bytes_moved)
        link->moved_ms = now_ms;
    link->bytes_moved = bytes_moved;
    return link->sent.count && (now_ms - link->moved_ms > SILENCE_TIMEOUT_MS + unseen_ms(link) ||
                                now_ms - link->replied_ms > REPLY_TIMEOUT_MS);
}

static enum status converse(struct link *link, struct call_queue *done)
{
    enum status st = receive_replies(link, done);

    if (st == ST_OK)
        st = dial_advance(link->open);
    if (st == ST_OK)
        st = send_waiting(link);
    if (st == ST_OK)
        return is_silent(link) ? fail(ST_UNREACHABLE, "%s stopped answering", link->open->address)
                               : ST_OK;
    if (link->waiting.count || link->sent.count)
        redial_soon(link);
    else
        hang_up(link);
    return link->breaks > BREAKS_MAX ? st : ST_OK;
}

static void advance(struct link *link, struct call_queue *done)
{
    enum status st = link->open ? converse(link, done) : ST_OK;

    if (st == ST_OK && !link->open && link->waiting.count &&
        env_steady_ms(link->env) >= link->redial_ms) {
        st = race(link);
        if (link->open)
            st = converse(link, done);
    }
    if (st != ST_OK)
        fail_all(link, st, done);
}

void link_work(struct link *link, int wake_fd, struct call_queue *done)
{
    zmq_pollitem_t items[DIALS_MAX + 2];
    int count = 0;

    advance(link, done);
    if (done->count)
        return;
    if (wake_fd >= 0)
        items[count++] = (zmq_pollitem_t){.fd = wake_fd, .events = ZMQ_POLLIN};
    if (link->open)
        items[count++] = (zmq_pollitem_t){.socket = link->open->socket, .events = ZMQ_POLLIN};
    for (size_t i = 0; i < DIALS_MAX; i++)
        if (link->dials[i].monitor)
            items[count++] =
                (zmq_pollitem_t){.socket = link->dials[i].monitor, .events = ZMQ_POLLIN};
    zmq_poll(items, count, link->waiting.count || link->sent.count ? TICK_MS : -1);
    advance(link, done);
}

static enum status call_and_wait(struct link *link, struct call *call)
{
    struct call_queue done = {0};

    link_send(link, call);
    while (!done.count) {
        enum status st = env_check_stop(link->env);

        if (st == ST_OK)
            link_work(link, -1, &done);
        else
            fail_all(link, st, &done);
    }
    return reply_raise(&call->reply);
}

enum status link_call_once(const struct env *env, const struct uplink *uplink,
                           const struct identity *self, const struct card *host, struct call *call)
{
    struct network *network;
    enum status st = network_open(&network);

    if (st == ST_OK) {
        network_set_uplink(network, uplink);

        struct link *link = link_new(env, network, self, host);

        st = call_and_wait(link, call);
        link_free(link, &(struct call_queue){0});
    }
    network_close(network);
    return st;
}
