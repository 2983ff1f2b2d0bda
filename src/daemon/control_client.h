/* One connection to the control socket: lines in, messages out, and never a wait. */
#pragma once

#include "base/bytes.h"
#include "base/json_text.h"

struct client {
    int fd;
    struct buffer inbox, outbox;
    size_t taken, sent; /* Bytes at the front of each that are done with. */
    bool has_finished;  /* It will send no more. */
    bool is_dismissed;  /* Close it, whatever it still waits for. */

    bool will_subscribe, subscribes; /* Events begin after the reply. */
    bool lacks_state;                /* The newest was not sent, since it is behind with reading. */
    /* Ids of its requests for the state: those that wait for the next look at the status, and those
     * that the look under way will answer. */
    json_t *asked, *promised;
};

/* Takes `fd` over. */
struct client *client_new(int fd);
/* Sends what it can first. */
void client_free(struct client *client);

/* For poll(). */
short client_events(const struct client *client);
bool client_is_behind(const struct client *client);
void client_receive(struct client *client);
/* `line` lasts until the next client_receive(). One that is too long comes as soon as that shows,
 * and is the client's last. */
bool client_next_line(struct client *client, struct bytes *line);
void client_flush(struct client *client);

/* These take their JSON over. An `id` of -1 is null. */
void client_send(struct client *client, json_t *message);
void client_reply(struct client *client, int64_t id, json_t *reply);
void client_refuse(struct client *client, int64_t id, const char *code, const char *why);
/* A reply without its id. */
json_t *client_error(const char *code, const char *why);
