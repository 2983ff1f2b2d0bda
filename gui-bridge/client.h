/* The control protocol (docs/control.md): requests, and the state that the daemon pushes.
 * For the main thread only. Every `data` must stay valid for as long as the main loop runs. */
#pragma once

#include "gui-bridge/field.h"

struct client;

/* Borrowed for the length of the callback. */
struct reply {
    json_t *result;
    const char *error;   /* The error's code, or NULL. "lost" if the daemon is not there. */
    const char *message; /* The error in the daemon's words. */
    json_t *problems;    /* The paths that were left out, if any. */
    json_t *warnings;    /* Sentences for the user, if any. */
};

typedef void client_reply_fn(void *data, const struct reply *reply);
typedef void client_watch_fn(void *data);

struct client *client_new(const char *home);
/* Makes no more callbacks. */
void client_free(struct client *client);

/* `changed` is called whenever the state or a task's progress may be new. */
void client_watch(struct client *client, client_watch_fn *changed, void *data);
/* Whether a daemon has greeted us, though its state may be yet to come. */
bool client_is_connected(const struct client *client);
/* NULL while no daemon answers. */
json_t *client_state(const struct client *client);
/* The state's `status`, or NULL. */
json_t *client_status(const struct client *client);
/* Why a daemon that is there will not talk to us, or NULL. */
const char *client_refusal(const struct client *client);
/* The last `progress` event of a task that the state lists, or NULL. */
json_t *client_progress(const struct client *client, gint64 task);

/* Takes `params` over. It and `done` may be NULL. Without a daemon, `done` is called at once. */
void client_call(struct client *client, const char *method, json_t *params, client_reply_fn *done,
                 void *data);
/* The task that a call with this callback has started, or -1. */
gint64 client_task(const struct client *client, client_reply_fn *done, const void *data);
/* Cancels the calls with this callback, which hears no more of them. */
void client_abandon(struct client *client, client_reply_fn *done, const void *data);
