/* What both ends of a ZeroMQ connection share: the context, safe options and two-frame messages. */
#pragma once

#include "proto/message.h"
#include "proto/uplink.h"

#include <zmq.h>

enum {
    /* Requests that a caller has outstanding: well below the queues' limit, so none is dropped. */
    WIRE_WINDOW = 32,
    WIRE_QUEUE_MESSAGES = 4 * WIRE_WINDOW,
};

/* ZeroMQ's threads, which do the encryption. Any thread may use it; it does not survive fork. */
struct network;

MUST_CHECK enum status network_open(struct network **out);
/* Before any link uses it. `uplink` is copied. */
void network_set_uplink(struct network *network, const struct uplink *uplink);
const struct uplink *network_uplink(const struct network *network);
/* Every socket has been closed. */
void network_close(struct network *network);

/* A socket with bounded frames and queues, that closes at once. NULL with errno on failure. */
void *wire_socket(struct network *network, int type);
void wire_close(void **socket);
bool wire_set_int(void *socket, int option, int value);
bool wire_set_key(void *socket, int option, const uint8_t key[KEY_BYTES]);

/* Never blocks. `bulk` may be NULL, and is not copied. `unsent_bytes`, unless it is NULL, counts
 * the message for as long as ZeroMQ keeps it, which may be until the network is closed. */
bool wire_send(void *socket, struct bytes head, struct shared *bulk, _Atomic size_t *unsent_bytes);

/* Receives the frames of one waiting message, or returns 0. Keeps the first `room` of them, to be
 * closed with wire_release(), and returns how many there were. */
size_t wire_receive(void *socket, zmq_msg_t *frames, size_t room);
void wire_release(zmq_msg_t *frames, size_t count, size_t room);
struct bytes wire_bytes(zmq_msg_t *frame);
/* Takes the frame's bytes without copying them, and leaves it empty. */
struct shared *wire_keep(zmq_msg_t *frame);
