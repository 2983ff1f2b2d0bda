/* A CURVE ROUTER socket with its ZAP handler. */
#include "proto/listener.h"

#include "base/memory.h"
#include "proto/tcp.h"
#include "proto/wire.h"

#include <stdlib.h>
#include <string.h>

#define ZAP_ENDPOINT "inproc://zeromq.zap.01"
#define ZAP_DOMAIN "kith"

enum {
    OPTION_ZAP_ENFORCE_DOMAIN = 93, /* Fail closed. zmq.h names it only for the draft API. */
    HANDSHAKE_TIMEOUT_MS = 15000,
    REPLY_KEYS_CACHED = 64,
    /* Malformed messages dealt with before the caller gets on with its other work. */
    DISCARDS_MAX = 64,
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

struct reply_key {
    bool known;
    struct link_key caller;
    struct secret_key key;
};

struct listener {
    const struct env *env;
    const struct identity *self;
    listener_gate *admits;
    void *context;
    struct network *network; /* Its own, since a context has only one ZAP handler. */
    void *zap, *router;
    char local_name[LOCAL_NAME_BYTES];
    struct reply_key reply_keys[REPLY_KEYS_CACHED];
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
    crypto_wipe(listener->reply_keys, sizeof listener->reply_keys);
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

void listener_wait(struct listener *listener, int64_t timeout_ms)
{
    zmq_pollitem_t items[] = {{.socket = listener->zap, .events = ZMQ_POLLIN},
                              {.socket = listener->router, .events = ZMQ_POLLIN}};
    zmq_msg_t frames[ZAP_FRAMES];

    zmq_poll(items, COUNT_OF(items), (long)timeout_ms);
    for (size_t i = 0, count; i < DISCARDS_MAX; i++) {
        if (!(count = wire_receive(listener->zap, frames, ZAP_FRAMES)))
            break;
        if (count > ZAP_REQUEST_ID)
            answer_handshake(listener, frames, count);
        wire_release(frames, count, ZAP_FRAMES);
    }
}

static bool admit_request(struct listener *listener, zmq_msg_t *frames, size_t count,
                          struct visit *out)
{
    struct bytes route = wire_bytes(&frames[FRAME_ROUTE]);
    /* From the head, not the routing frame, which carries no proof of its sender. */
    const char *user_id = count > FRAME_HEAD ? zmq_msg_gets(&frames[FRAME_HEAD], "User-Id") : NULL;

    *out = (struct visit){.route_size = route.size};
    if (!user_id || !bytes_from_hex(user_id, out->caller.bytes, KEY_BYTES) ||
        route.size > sizeof out->route)
        return false;
    memcpy(out->route, route.data, route.size);

    enum status st =
        request_decode(wire_bytes(&frames[FRAME_HEAD]), &out->call.ticket, &out->call.request);

    if (st == ST_OK && count > REQUEST_FRAMES)
        st = fail(ST_MALFORMED, "it has too many frames");
    if (st != ST_OK) {
        reply_conclude(&out->call.reply, fail_within(st, "the request is malformed"));
        listener_reply(listener, out);
    } else if (count > FRAME_BULK) {
        out->call.request.bulk = shared_copy(wire_bytes(&frames[FRAME_BULK]));
    }
    return st == ST_OK;
}

bool listener_next(struct listener *listener, struct visit *out)
{
    zmq_msg_t frames[REQUEST_FRAMES];
    bool found = false;

    for (size_t i = 0, count; !found && i < DISCARDS_MAX; i++) {
        if (!(count = wire_receive(listener->router, frames, REQUEST_FRAMES)))
            break;
        found = admit_request(listener, frames, count, out);
        wire_release(frames, count, REQUEST_FRAMES);
    }
    return found;
}

static const struct secret_key *reply_key_for(struct listener *listener,
                                              const struct link_key *caller)
{
    struct reply_key *slot = &listener->reply_keys[caller->bytes[0] % REPLY_KEYS_CACHED];

    if (!slot->known || memcmp(&slot->caller, caller, sizeof *caller) != 0) {
        slot->caller = *caller;
        slot->known =
            crypto_reply_key(listener->self, &listener->self->link_key, caller, &slot->key);
    }
    return slot->known ? &slot->key : NULL;
}

void listener_reply(struct listener *listener, struct visit *visit)
{
    const struct secret_key *key = reply_key_for(listener, &visit->caller);
    struct buffer head = {0};

    if (key) {
        reply_encode(listener->env, key, &visit->call.ticket, &visit->call.reply, &head);
        send_more(listener->router, bytes_at(visit->route, visit->route_size));
        wire_send(listener->router, buffer_bytes(&head), visit->call.reply.bulk);
    }
    buffer_free(&head);
    call_clear(&visit->call);
}
