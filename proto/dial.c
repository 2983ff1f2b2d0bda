/* One connection attempt, watched through ZeroMQ's monitor. */
#include "proto/dial.h"

#include "base/memory.h"

#include <linux/tcp.h>
#include <netinet/in.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>

enum {
    NEVER_MS = 3600 * 1000
};

enum status dial_start(struct dial *dial, struct network *network, const struct identity *self,
                       const struct link_key *host, const char *address, struct tunnel *tunnel)
{
    char monitor[64], endpoint[80];

    *dial = (struct dial){.state = DIAL_CONNECTING,
                          .fd = -1,
                          .tunnel = tunnel,
                          .is_relayed = route_is_relayed(address)};
    snprintf(dial->address, sizeof dial->address, "%s", route_address(address));
    snprintf(endpoint, sizeof endpoint, tunnel ? "ipc://@%s" : "tcp://%s",
             tunnel ? tunnel_name(tunnel) : address);
    /* The name of a closed monitor is not free at once, so each has its own. */
    snprintf(monitor, sizeof monitor, "inproc://dial-%x-%x", randombytes_random(),
             randombytes_random());
    dial->socket = wire_socket(network, ZMQ_DEALER);
    dial->monitor = dial->socket ? wire_socket(network, ZMQ_PAIR) : NULL;
    if (dial->monitor && wire_set_key(dial->socket, ZMQ_CURVE_SERVERKEY, host->bytes) &&
        wire_set_key(dial->socket, ZMQ_CURVE_PUBLICKEY, self->link_key.bytes) &&
        wire_set_key(dial->socket, ZMQ_CURVE_SECRETKEY, self->link_secret.bytes) &&
        wire_set_int(dial->socket, ZMQ_IPV6, *address == '[') &&
        wire_set_int(dial->socket, ZMQ_RECONNECT_IVL, NEVER_MS) &&
        zmq_socket_monitor(dial->socket, monitor, ZMQ_EVENT_ALL) == 0 &&
        zmq_connect(dial->monitor, monitor) == 0 && zmq_connect(dial->socket, endpoint) == 0)
        return ST_OK;
    status_explain_errno("cannot dial %s", address);
    dial_end(dial);
    return ST_UNREACHABLE;
}

static enum status on_event(struct dial *dial, uint16_t event, int32_t value)
{
    switch (event) {
    case ZMQ_EVENT_CONNECT_DELAYED:
        return ST_OK;
    case ZMQ_EVENT_CONNECTED:
        dial->fd = value;
        return ST_OK;
    case ZMQ_EVENT_HANDSHAKE_SUCCEEDED:
        dial->state = DIAL_OPEN;
        return ST_OK;
    case ZMQ_EVENT_HANDSHAKE_FAILED_AUTH:
        return fail(ST_DENIED, "%s does not know our key", dial->address);
    default:
        if (dial->tunnel && tunnel_status(dial->tunnel) != ST_OK)
            return ST_UNREACHABLE;
        dial->was_cut = dial->fd >= 0;
        if (dial->state == DIAL_OPEN)
            return fail(ST_UNREACHABLE, "the connection to %s broke", dial->address);
        if (dial->was_cut)
            return fail(ST_UNREACHABLE, "%s hung up: it is down, or is another machine",
                        dial->address);
        return fail(ST_UNREACHABLE, "nothing answers at %s", dial->address);
    }
}

enum status dial_advance(struct dial *dial)
{
    enum status st = ST_OK;
    zmq_msg_t frame;

    while (st == ST_OK && dial->monitor && wire_receive(dial->monitor, &frame, 1)) {
        struct bytes news = wire_bytes(&frame);
        uint16_t event;
        int32_t value;

        memcpy(&event, news.data, sizeof event);
        memcpy(&value, news.data + sizeof event, sizeof value);
        wire_release(&frame, 1, 1);
        st = on_event(dial, event, value);
    }
    if (st != ST_OK)
        dial_end(dial);
    return st;
}

uint64_t dial_bytes_moved(const struct dial *dial)
{
    struct tcp_info info = {0};
    socklen_t size = sizeof info;

    if (dial->tunnel)
        return tunnel_bytes_moved(dial->tunnel);
    if (getsockopt(dial->fd, IPPROTO_TCP, TCP_INFO, &info, &size) != 0)
        return 0;
    return info.tcpi_bytes_acked + info.tcpi_bytes_received;
}

void dial_end(struct dial *dial)
{
    if (dial->socket)
        zmq_socket_monitor(dial->socket, NULL, 0); /* An unread monitor would stall ZeroMQ. */
    wire_close(&dial->monitor);
    wire_close(&dial->socket);
    tunnel_close(dial->tunnel);
    dial->tunnel = NULL;
    dial->state = DIAL_ENDED;
}
