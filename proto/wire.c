/* ZeroMQ with its defaults made safe. */
#include "proto/wire.h"

#include "base/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    IO_THREADS_MAX = 4,
    SOCKETS_MAX = 8192,
    KEEPALIVE_SECONDS = 120,
};

struct network {
    void *context;
    struct uplink uplink;
};

enum status network_open(struct network **out)
{
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
    void *context = zmq_has("curve") ? zmq_ctx_new() : NULL;

    *out = NULL;
    if (!context)
        return fail(ST_IO, "cannot start ZeroMQ with CURVE encryption");
    zmq_ctx_set(context, ZMQ_IO_THREADS, (int)MIN(MAX(cores / 2, 1), IO_THREADS_MAX));
    zmq_ctx_set(context, ZMQ_MAX_SOCKETS, SOCKETS_MAX);
    *out = memory_copy(&(struct network){.context = context}, sizeof **out);
    return ST_OK;
}

void network_set_uplink(struct network *network, const struct uplink *uplink)
{
    network->uplink = *uplink;
}

const struct uplink *network_uplink(const struct network *network)
{
    return &network->uplink;
}

void network_close(struct network *network)
{
    if (!network)
        return;
    while (zmq_ctx_term(network->context) != 0 && errno == EINTR)
        continue;
    free(network);
}

bool wire_set_int(void *socket, int option, int value)
{
    return zmq_setsockopt(socket, option, &value, sizeof value) == 0;
}

bool wire_set_key(void *socket, int option, const uint8_t key[KEY_BYTES])
{
    return zmq_setsockopt(socket, option, key, KEY_BYTES) == 0;
}

/* ZMTP heartbeats stay off: with a full queue they abort the process. TCP's own do no harm. */
void *wire_socket(struct network *network, int type)
{
    void *socket = zmq_socket(network->context, type);
    int64_t frame_bytes = FRAME_BYTES_MAX;

    if (socket && wire_set_int(socket, ZMQ_LINGER, 0) &&
        wire_set_int(socket, ZMQ_SNDHWM, WIRE_QUEUE_MESSAGES) &&
        wire_set_int(socket, ZMQ_RCVHWM, WIRE_QUEUE_MESSAGES) &&
        wire_set_int(socket, ZMQ_TCP_KEEPALIVE, 1) &&
        wire_set_int(socket, ZMQ_TCP_KEEPALIVE_IDLE, KEEPALIVE_SECONDS) &&
        zmq_setsockopt(socket, ZMQ_MAXMSGSIZE, &frame_bytes, sizeof frame_bytes) == 0)
        return socket;
    wire_close(&socket);
    return NULL;
}

void wire_close(void **socket)
{
    int saved = errno;

    if (*socket)
        zmq_close(*socket);
    *socket = NULL;
    errno = saved;
}

/* Bytes that ZeroMQ has borrowed, and gives back on any of its threads. */
struct loan {
    _Atomic size_t *unsent_bytes;
    struct shared *_Atomic bytes; /* Set last: ThreadSanitizer sees this hand-over, not ZeroMQ's. */
};

static void end_loan(void *data, void *hint)
{
    struct loan *loan = hint;
    struct shared *bytes = loan->bytes;

    (void)data;
    if (loan->unsent_bytes)
        *loan->unsent_bytes -= bytes->size;
    shared_release(bytes);
    free(loan);
}

static void lend(zmq_msg_t *frame, struct shared *bytes, _Atomic size_t *unsent_bytes)
{
    struct loan *loan = memory_zeroed(1, sizeof *loan);

    if (unsent_bytes)
        *unsent_bytes += bytes->size;
    if (zmq_msg_init_data(frame, bytes->data, bytes->size, end_loan, loan) != 0)
        memory_exhausted();
    loan->unsent_bytes = unsent_bytes;
    loan->bytes = bytes;
}

static bool send_frame(void *socket, zmq_msg_t *frame, int flags)
{
    while (zmq_msg_send(frame, socket, flags | ZMQ_DONTWAIT) < 0)
        if (errno != EINTR) {
            zmq_msg_close(frame);
            return false;
        }
    return true;
}

bool wire_send(void *socket, struct bytes head, struct shared *bulk, _Atomic size_t *unsent_bytes)
{
    struct shared *parts[] = {shared_copy(head), bulk ? shared_hold(bulk) : NULL};
    bool sent = true;

    for (size_t i = 0; i < COUNT_OF(parts) && parts[i]; i++) {
        zmq_msg_t frame;

        lend(&frame, parts[i], unsent_bytes);
        if (sent)
            sent = send_frame(socket, &frame, i == 0 && bulk ? ZMQ_SNDMORE : 0);
        else
            zmq_msg_close(&frame);
    }
    return sent;
}

size_t wire_receive(void *socket, zmq_msg_t *frames, size_t room)
{
    size_t count = 0;

    for (bool more = true; more;) {
        zmq_msg_t surplus, *frame = count < room ? &frames[count] : &surplus;

        zmq_msg_init(frame);

        bool received = zmq_msg_recv(frame, socket, ZMQ_DONTWAIT) >= 0;

        more = received ? zmq_msg_more(frame) : errno == EINTR;
        count += received;
        if (!received || frame == &surplus)
            zmq_msg_close(frame);
    }
    return count;
}

void wire_release(zmq_msg_t *frames, size_t count, size_t room)
{
    for (size_t i = 0; i < MIN(count, room); i++)
        zmq_msg_close(&frames[i]);
}

struct bytes wire_bytes(zmq_msg_t *frame)
{
    return bytes_at(zmq_msg_data(frame), zmq_msg_size(frame));
}

struct kept_frame {
    struct shared shared;
    zmq_msg_t frame;
};

static void end_kept_frame(struct shared *shared)
{
    zmq_msg_close(&((struct kept_frame *)shared)->frame);
    free(shared);
}

struct shared *wire_keep(zmq_msg_t *frame)
{
    struct kept_frame *kept = memory_zeroed(1, sizeof *kept);

    zmq_msg_init(&kept->frame);
    zmq_msg_move(&kept->frame, frame);
    kept->shared =
        (struct shared){1, zmq_msg_size(&kept->frame), zmq_msg_data(&kept->frame), end_kept_frame};
    return &kept->shared;
}
