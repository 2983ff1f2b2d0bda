/* A client's two buffers, both bounded. */
#include "src/daemon/control_client.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/daemon/control_request.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define READ_BYTES (16 * KIB)
#define UNREAD_BYTES_MAX (8 * MIB)

struct client *client_new(int fd)
{
    struct client client = {.fd = fd, .asked = json_array(), .promised = json_array()};

    return memory_copy(&client, sizeof client);
}

void client_free(struct client *client)
{
    if (!client)
        return;
    client_flush(client);
    file_close(&client->fd);
    buffer_wipe(&client->inbox);
    buffer_wipe(&client->outbox);
    json_decref(client->asked);
    json_decref(client->promised);
    free(client);
}

bool client_is_behind(const struct client *client)
{
    return client->outbox.size > 0;
}

short client_events(const struct client *client)
{
    return (short)((client->has_finished ? 0 : POLLIN) | (client_is_behind(client) ? POLLOUT : 0));
}

static void drop_front(struct buffer *buffer, size_t *size)
{
    if (*size == buffer->size) {
        buffer_wipe(buffer);
    } else if (*size) {
        buffer->size -= *size;
        memmove(buffer->data, buffer->data + *size, buffer->size);
    }
    *size = 0;
}

void client_receive(struct client *client)
{
    drop_front(&client->inbox, &client->taken);

    ssize_t count = recv(client->fd, buffer_reserve(&client->inbox, READ_BYTES), READ_BYTES, 0);

    if (count > 0)
        client->inbox.size += (size_t)count;
    else if (count == 0 || errno != EAGAIN)
        client->has_finished = true;
}

bool client_next_line(struct client *client, struct bytes *line)
{
    size_t left = client->inbox.size - client->taken;

    if (!left || client->is_dismissed) {
        client->taken = client->inbox.size;
        drop_front(&client->inbox, &client->taken);
        return false;
    }

    const uint8_t *start = client->inbox.data + client->taken, *end = memchr(start, '\n', left);

    *line = bytes_at(start, end ? (size_t)(end - start) : left);
    client->is_dismissed = line->size > CONTROL_REQUEST_BYTES_MAX;
    if (!end && !client->is_dismissed && !client->has_finished)
        return false;
    client->taken += line->size + (end != NULL);
    return true;
}

/* What cannot be delivered is dropped. The client's last requests may still be unread. */
void client_flush(struct client *client)
{
    struct buffer *outbox = &client->outbox;

    if (!outbox->size)
        return;

    ssize_t count =
        send(client->fd, outbox->data + client->sent, outbox->size - client->sent, MSG_NOSIGNAL);

    if (count >= 0)
        client->sent += (size_t)count;
    else if (errno != EAGAIN)
        client->sent = outbox->size;
    if (client->sent >= outbox->size / 2) /* So that each byte is moved about once. */
        drop_front(outbox, &client->sent);
}

static int add_to_outbox(const char *data, size_t size, void *outbox)
{
    buffer_add(outbox, data, size);
    return 0;
}

void client_send(struct client *client, json_t *message)
{
    if (!message)
        memory_exhausted();
    if (client->outbox.size - client->sent > UNREAD_BYTES_MAX) {
        client->is_dismissed = true;
    } else {
        json_dump_callback(message, add_to_outbox, &client->outbox,
                           JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
        buffer_u8(&client->outbox, '\n');
    }
    json_decref(message);
}

void client_reply(struct client *client, int64_t id, json_t *reply)
{
    json_t *message = json_pack("{so}", "id", id < 0 ? json_null() : json_integer(id));

    json_object_update_new(message, reply);
    client_send(client, message);
}

json_t *client_error(const char *code, const char *why)
{
    return json_pack("{s{ss so}}", "error", "code", code, "message", json_of_text(why));
}

void client_refuse(struct client *client, int64_t id, const char *code, const char *why)
{
    client_reply(client, id, client_error(code, why));
}
