/* Matching replies to requests, and keeping the newest state. */
#include "gui-bridge/client.h"

#include "gui-bridge/wire.h"

#include <stdlib.h>

enum {
    PROTOCOL_VERSION = 1,
    NO_TASK = -1
};

struct call {
    gint64 id, task;
    client_reply_fn *done;
    void *data;
    bool is_abandoned;
};

struct watcher {
    client_watch_fn *changed;
    void *data;
};

struct client {
    struct wire *wire;
    bool is_greeted;
    char *refusal;
    gint64 next_id;
    GArray *calls, *watchers;
    json_t *state;
    json_t *progress; /* The last event of each task. */
};

static void tell_watchers(const struct client *client)
{
    for (guint i = 0; i < client->watchers->len; i++) {
        const struct watcher *watcher = &g_array_index(client->watchers, struct watcher, i);

        watcher->changed(watcher->data);
    }
}

static struct call *call_at(const struct client *client, guint index)
{
    return &g_array_index(client->calls, struct call, index);
}

/* The number of calls, if the message is about none of them. */
static guint find_call(const struct client *client, const json_t *message)
{
    guint index = 0;

    while (index < client->calls->len && call_at(client, index)->id != field_number(message, "id"))
        index++;
    return index;
}

static size_t find_task(const json_t *list, gint64 task)
{
    size_t index = 0;

    while (index < json_array_size(list) &&
           field_number(json_array_get(list, index), "task") != task)
        index++;
    return index;
}

static void finish_call(struct client *client, guint index, const struct reply *reply)
{
    struct call call = *call_at(client, index);

    g_array_remove_index(client->calls, index);
    if (call.done && !call.is_abandoned)
        call.done(call.data, reply);
}

static void cancel_task(struct client *client, gint64 task)
{
    client_call(client, "cancel", json_pack("{sI}", "task", (json_int_t)task), NULL, NULL);
}

static void take_state(struct client *client, json_t *state)
{
    const json_t *tasks = json_object_get(state, "tasks");

    json_decref(client->state);
    client->state = json_incref(state);
    for (size_t i = json_array_size(client->progress); i-- > 0;) {
        gint64 task = field_number(json_array_get(client->progress, i), "task");

        if (find_task(tasks, task) == json_array_size(tasks))
            json_array_remove(client->progress, i);
    }
    tell_watchers(client);
}

static void take_progress(struct client *client, json_t *event)
{
    json_array_remove(client->progress, find_task(client->progress, field_number(event, "task")));
    json_array_append(client->progress, event);
    tell_watchers(client);
}

static void take_start(struct client *client, const json_t *event)
{
    guint index = find_call(client, event);

    if (index == client->calls->len)
        return;
    call_at(client, index)->task = field_number(event, "task");
    if (call_at(client, index)->is_abandoned)
        cancel_task(client, field_number(event, "task"));
}

static void on_subscribed(void *data, const struct reply *reply)
{
    struct client *client = data;

    g_free(client->refusal);
    client->refusal = reply->error && *reply->message ? g_strdup(reply->message) : NULL;
    take_state(client, reply->result);
}

static void take_reply(struct client *client, const json_t *message)
{
    const json_t *error = json_object_get(message, "error");
    guint index = find_call(client, message);
    struct reply reply = {
        .result = json_object_get(message, "result"),
        .error = error ? field_text(error, "code") : NULL,
        .message = field_text(error, "message"),
        .problems = json_object_get(message, "problems"),
        .warnings = json_object_get(message, "warnings"),
    };

    if (index < client->calls->len)
        finish_call(client, index, &reply);
    else if (error) /* It is about the connection. */
        on_subscribed(client, &reply);
}

static void on_line(void *data, const char *line)
{
    struct client *client = data;
    json_t *message = json_loads(line, 0, NULL);

    if (field_is(message, "event", "hello")) {
        client->is_greeted = true;
        client_call(client, "subscribe", NULL, on_subscribed, client);
    } else if (field_is(message, "event", "state")) {
        take_state(client, json_object_get(message, "state"));
    } else if (field_is(message, "event", "progress")) {
        take_progress(client, message);
    } else if (field_is(message, "event", "started")) {
        take_start(client, message);
    } else if (!json_object_get(message, "event")) {
        take_reply(client, message);
    }
    json_decref(message);
}

static const struct reply LOST = {.error = "lost", .message = ""};

static void on_lost(void *data)
{
    struct client *client = data;

    client->is_greeted = false;
    while (client->calls->len)
        finish_call(client, 0, &LOST);
    take_state(client, NULL);
}

struct client *client_new(const char *home)
{
    struct client *client = g_new0(struct client, 1);

    client->next_id = 1; /* A message without an id reads as 0. */
    client->calls = g_array_new(FALSE, FALSE, sizeof(struct call));
    client->watchers = g_array_new(FALSE, FALSE, sizeof(struct watcher));
    client->progress = json_array();
    client->wire = wire_new(home, (struct wire_events){on_line, on_lost}, client);
    return client;
}

void client_free(struct client *client)
{
    if (!client)
        return;
    wire_free(client->wire);
    g_array_unref(client->calls);
    g_array_unref(client->watchers);
    json_decref(client->state);
    json_decref(client->progress);
    g_free(client->refusal);
    g_free(client);
}

void client_watch(struct client *client, client_watch_fn *changed, void *data)
{
    struct watcher watcher = {changed, data};

    g_array_append_val(client->watchers, watcher);
}

bool client_is_connected(const struct client *client)
{
    return client->is_greeted;
}

json_t *client_state(const struct client *client)
{
    return client->state;
}

json_t *client_status(const struct client *client)
{
    json_t *status = json_object_get(client->state, "status");

    return json_is_object(status) ? status : NULL;
}

const char *client_refusal(const struct client *client)
{
    return client->refusal;
}

json_t *client_progress(const struct client *client, gint64 task)
{
    return json_array_get(client->progress, find_task(client->progress, task));
}

void client_call(struct client *client, const char *method, json_t *params, client_reply_fn *done,
                 void *data)
{
    struct call call = {.id = client->next_id++, .task = NO_TASK, .done = done, .data = data};
    json_t *request = json_pack("{si sI ss so*}", "version", PROTOCOL_VERSION, "id",
                                (json_int_t)call.id, "method", method, "params", params);
    char *line = json_dumps(request, JSON_COMPACT);

    json_decref(request);
    if (client->is_greeted && line) {
        g_array_append_val(client->calls, call);
        wire_send(client->wire, line);
    } else if (done) {
        done(data, &LOST);
    }
    free(line);
}

static bool is_awaited(const struct call *call, client_reply_fn *done, const void *data)
{
    return call->done == done && call->data == data && !call->is_abandoned;
}

gint64 client_task(const struct client *client, client_reply_fn *done, const void *data)
{
    for (guint i = 0; i < client->calls->len; i++)
        if (is_awaited(call_at(client, i), done, data))
            return call_at(client, i)->task;
    return NO_TASK;
}

void client_abandon(struct client *client, client_reply_fn *done, const void *data)
{
    for (guint i = 0; i < client->calls->len; i++) {
        if (!is_awaited(call_at(client, i), done, data))
            continue;
        call_at(client, i)->is_abandoned = true;
        if (call_at(client, i)->task != NO_TASK)
            cancel_task(client, call_at(client, i)->task);
    }
}
