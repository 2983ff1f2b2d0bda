/* A CURVE ROUTER socket with its ZAP handler. */
#include "proto/listener.h"

#include "base/memory.h"
#include "proto/lobby.h"
#include "proto/tcp.h"

#include <stdlib.h>
#include <string.h>

#define ZAP_ENDPOINT "inproc://zeromq.zap.01"
#define ZAP_DOMAIN "kith"

enum {
    OPTION_ZAP_ENFORCE_DOMAIN = 93, /* Fail closed. zmq.h names it only for the draft API. */
    HANDSHAKE_TIMEOUT_MS = 15000,
    /* Messages taken in before the host gets on with its other work. */
    ARRIVALS_MAX = 256,
};

enum zap_frame {
    ZAP_ROUTE,
    ZAP_DELIMITER,
    ZAP_VERSION,
    ZAP_REQUEST_ID,
    ZAP_MECHANISM = 7,
    ZAP_KEY,
    ZAP_FRAMES,
};

enum request_frame {
    FRAME_ROUTE,
    FRAME_HEAD,
    FRAME_BULK,
    REQUEST_FRAMES,
};

struct listener {
    const struct env *env;
    const struct identity *self;
    listener_gate *admits;
    void *context;
    struct network *network; /* Its own, since a context has only one ZAP handler. */
    void *zap, *router;
    char local_name[LOCAL_NAME_BYTES];
    struct lobby lobby;
};

static bool bind_to(void *socket, const char *scheme, const char *address)
{
    char *endpoint = memory_printf("%s%s", scheme, address);
    bool bound = zmq_bind(socket, endpoint) == 0;

    free(endpoint);
    return bound;
}

static bool bind_sockets(struct listener *listener, const char *listen)
{
    listener->zap = wire_socket(listener->network, ZMQ_ROUTER);
    listener->router = wire_socket(listener->network, ZMQ_ROUTER);
    return listener->zap && listener->router && zmq_bind(listener->zap, ZAP_ENDPOINT) == 0 &&
           wire_set_int(listener->router, ZMQ_RCVHWM, WIRE_WINDOW) &&
           wire_set_int(listener->router, ZMQ_CURVE_SERVER, 1) &&
           wire_set_key(listener->router, ZMQ_CURVE_SECRETKEY, listener->self->link_secret.bytes) &&
           zmq_setsockopt(listener->router, ZMQ_ZAP_DOMAIN, ZAP_DOMAIN, strlen(ZAP_DOMAIN)) == 0 &&
           wire_set_int(listener->router, OPTION_ZAP_ENFORCE_DOMAIN, 1) &&
           wire_set_int(listener->router, ZMQ_HANDSHAKE_IVL, HANDSHAKE_TIMEOUT_MS) &&
           wire_set_int(listener->router, ZMQ_IPV6, listen && (*listen == '[' || *listen == '*')) &&
           bind_to(listener->router, "ipc://@", listener->local_name) &&
           (!listen || bind_to(listener->router, "tcp://", listen));
}

enum status listener_open(const struct env *env, const struct identity *self, const char *listen,
                          listener_gate *admits, void *context, struct listener **out)
{
    struct listener *listener = memory_zeroed(1, sizeof *listener);
    enum status st = network_open(&listener->network);

    listener->env = env;
    listener->self = self;
    listener->admits = admits;
    listener->context = context;
    local_name_draw(env, listener->local_name);
    if (st == ST_OK && !bind_sockets(listener, listen))
        st = fail_errno("cannot listen on %s", listen ? listen : "a local socket");
    *out = st == ST_OK ? listener : NULL;
    if (st != ST_OK)
        listener_close(listener);
    return st;
}

void listener_close(struct listener *listener)
{
    if (!listener)
        return;
    wire_close(&listener->router);
    wire_close(&listener->zap);
    network_close(listener->network);
    lobby_free(&listener->lobby);
    free(listener);
}

const char *listener_local_name(const struct listener *listener)
{
    return listener->local_name;
}

static void send_more(void *socket, struct bytes frame)
{
    zmq_send(socket, frame.data, frame.size, ZMQ_SNDMORE | ZMQ_DONTWAIT);
}

static void answer_handshake(struct listener *listener, zmq_msg_t *frames, size_t count)
{
    char user_id[2 * KEY_BYTES + 1] = "";
    struct link_key caller;
    bool admitted = count == ZAP_FRAMES && wire_bytes(&frames[ZAP_KEY]).size == KEY_BYTES &&
                    bytes_equal(wire_bytes(&frames[ZAP_MECHANISM]), bytes_of_text("CURVE"));

    if (admitted) {
        memcpy(caller.bytes, wire_bytes(&frames[ZAP_KEY]).data, KEY_BYTES);
        admitted = listener->admits(listener->context, &caller);
    }
    if (admitted)
        bytes_to_hex(bytes_at(caller.bytes, KEY_BYTES), user_id);
    for (size_t i = ZAP_ROUTE; i <= ZAP_REQUEST_ID; i++)
        send_more(listener->zap, wire_bytes(&frames[i]));
    send_more(listener->zap, bytes_of_text(admitted ? "200" : "400"));
    send_more(listener->zap, bytes_of_text(""));
    send_more(listener->zap, bytes_of_text(user_id));
    zmq_send(listener->zap, "", 0, ZMQ_DONTWAIT);
}

static enum status check_request(struct listener *listener, zmq_msg_t *frames, size_t count,
                                 struct visit *visit)
{
    struct call *call = &visit->call;
    enum status st = request_decode(wire_bytes(&frames[FRAME_HEAD]), &call->ticket, &call->request);

    if (st == ST_OK && count > REQUEST_FRAMES)
        st = fail(ST_MALFORMED, "it has too many frames");
    if (st != ST_OK)
        return fail_within(st, "the request is malformed");
    return caller_check_room(lobby_caller(&listener->lobby, &visit->caller),
                             count > FRAME_BULK ? wire_bytes(&frames[FRAME_BULK]).size : 0);
}

static void refuse(struct listener *listener, struct visit *visit, enum status why)
{
    reply_conclude(&visit->call.reply, why);
    listener_reply(listener, visit);
}

static void admit_request(struct listener *listener, zmq_msg_t *frames, size_t count)
{
    struct bytes route = wire_bytes(&frames[FRAME_ROUTE]);
    /* From the head, not the routing frame, which carries no proof of its sender. */
    const char *user_id = count > FRAME_HEAD ? zmq_msg_gets(&frames[FRAME_HEAD], "User-Id") : NULL;
    struct visit visit = {.route_size = route.size};

    if (!user_id || !bytes_from_hex(user_id, visit.caller.bytes, KEY_BYTES) ||
        route.size > sizeof visit.route)
        return;
    memcpy(visit.route, route.data, route.size);

    enum status st = check_request(listener, frames, count, &visit);

    if (st != ST_OK) {
        refuse(listener, &visit, st);
        return;
    }
    if (count > FRAME_BULK)
        visit.call.request.bulk = wire_keep(&frames[FRAME_BULK]);
    lobby_enter(&listener->lobby, &visit);
}

/* ZeroMQ is fair to connections, of which a caller may have any number. */
static void take_in(struct listener *listener)
{
    zmq_msg_t frames[REQUEST_FRAMES];

    for (size_t i = 0, count; i < ARRIVALS_MAX; i++) {
        if (!(count = wire_receive(listener->router, frames, REQUEST_FRAMES)))
            break;
        admit_request(listener, frames, count);
        wire_release(frames, count, REQUEST_FRAMES);
    }
}

void listener_wait(struct listener *listener, int64_t timeout_ms)
{
    zmq_pollitem_t items[] = {{.socket = listener->zap, .events = ZMQ_POLLIN},
                              {.socket = listener->router, .events = ZMQ_POLLIN}};
    zmq_msg_t frames[ZAP_FRAMES];

    zmq_poll(items, COUNT_OF(items), listener->lobby.waiting ? 0 : (long)timeout_ms);
    for (size_t i = 0, count; i < ARRIVALS_MAX; i++) {
        if (!(count = wire_receive(listener->zap, frames, ZAP_FRAMES)))
            break;
        if (count > ZAP_REQUEST_ID)
            answer_handshake(listener, frames, count);
        wire_release(frames, count, ZAP_FRAMES);
    }
    take_in(listener);
}

/* Small requests may ask for large replies, so the room is checked again. */
bool listener_next(struct listener *listener, struct visit *out)
{
    take_in(listener);
    while (lobby_leave(&listener->lobby, out)) {
        enum status st = caller_check_room(lobby_caller(&listener->lobby, &out->caller), 0);

        if (st == ST_OK)
            return true;
        refuse(listener, out, st);
    }
    return false;
}

void listener_reply(struct listener *listener, struct visit *visit)
{
    struct caller *caller = lobby_caller(&listener->lobby, &visit->caller);
    struct buffer head = {0};

    if (!caller->has_reply_key)
        caller->has_reply_key = crypto_reply_key(listener->self, &listener->self->link_key,
                                                 &caller->key, &caller->reply_key);
    if (caller->has_reply_key) {
        reply_encode(listener->env, &caller->reply_key, &visit->call.ticket, &visit->call.reply,
                     &head);
        send_more(listener->router, bytes_at(visit->route, visit->route_size));
        wire_send(listener->router, buffer_bytes(&head), visit->call.reply.bulk,
                  &caller->unsent_bytes);
    }
    buffer_free(&head);
    call_clear(&visit->call);
}
