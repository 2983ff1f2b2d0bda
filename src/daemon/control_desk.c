/* From requests to tasks, and from tasks to replies and events. */
#include "src/daemon/control_desk.h"

#include "config.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/daemon/control_request.h"
#include "src/daemon/control_state.h"

#include <poll.h>
#include <string.h>

enum {
    STATE_REQUESTS_MAX = 64, /* Of one client, unanswered. */
    SMALL_LINE_BYTES_MAX = 4096,
    WATCH_WAIT_MS = 1000,
    EXIT_WAIT_MS = 2, /* For a process that has closed its output, and is about to end. */
};

void desk_free(struct desk *desk)
{
    for (size_t i = 0; i < DESK_CLIENTS_MAX; i++)
        client_free(desk->clients[i]);
    for (size_t i = 0; i < DESK_TASKS_MAX; i++)
        task_free(desk->tasks[i]);
    watch_free(&desk->watch);
    json_decref(desk->state);
}

void desk_admit(struct desk *desk, int fd, bool allowed)
{
    struct client *client = client_new(fd);

    for (size_t i = 0; allowed && i < DESK_CLIENTS_MAX; i++)
        if (!desk->clients[i]) {
            desk->clients[i] = client;
            client_send(client, json_pack("{ss si ss}", "event", "hello", "version",
                                          CONTROL_VERSION, "program", PACKAGE_STRING));
            return;
        }
    if (allowed)
        client_refuse(client, -1, "busy", "the daemon has as many clients as it takes");
    else
        client_refuse(client, -1, "denied", "the daemon answers only its own user");
    client_free(client);
}

/* The first places are for requests, and the others for the scheduler. NULL if all are taken. */
static struct control_task **free_place(struct desk *desk, size_t from, size_t to)
{
    for (size_t i = from; i < to; i++)
        if (!desk->tasks[i])
            return &desk->tasks[i];
    return NULL;
}

void desk_follow(struct desk *desk, int output)
{
    struct control_task **place = free_place(desk, DESK_REQUESTED_MAX, DESK_TASKS_MAX);

    if (place) {
        *place = task_follow(output);
        (*place)->number = ++desk->last_task;
    } else {
        file_close(&output);
    }
}

static const char *kind_of(const struct control_task *task)
{
    return task->is_scheduled ? "backup" : task->method->name;
}

/* A scheduled job counts only once it gets somewhere, which tries without partners do not. */
static bool is_work(const struct control_task *task)
{
    return task->is_scheduled ? task->has_progressed : task->method->is_long;
}

static void start_task(struct desk *desk, struct client *client,
                       const struct control_request *request)
{
    const struct control_options *options = desk->watch.options;
    struct control_task **place = free_place(desk, 0, DESK_REQUESTED_MAX);
    struct strings words = {0}, none = {0};

    control_request_words(
        request, request->method->action == ACTION_SET_UP ? options->setup_flags : &none, &words);
    if (!place) {
        client_refuse(client, request->id, "busy", "the daemon runs as many tasks as it may");
    } else if (task_start(options, &words, buffer_bytes(&request->input), place) != ST_OK) {
        client_refuse(client, request->id, "failed", status_text());
    } else {
        struct control_task *task = *place;

        task->number = ++desk->last_task;
        task->id = request->id;
        task->method = request->method;
        task->client = client;
        memory_replace(&task->operand, request->operands.count ? request->operands.items[0] : NULL);
        client_send(client, json_pack("{ss sI sI}", "event", "started", "id", JSON_INT(task->id),
                                      "task", JSON_INT(task->number)));
    }
    strings_free(&words);
}

static json_t *cancel(struct desk *desk, int64_t number)
{
    for (size_t i = 0; i < DESK_TASKS_MAX; i++) {
        struct control_task *task = desk->tasks[i];

        if (!task || task->number != number)
            continue;
        if (task->is_scheduled)
            return client_error("usage", "a scheduled backup would start again: pause it instead");
        task_cancel(task);
        return json_pack("{s{}}", "result");
    }
    return client_error("usage", "there is no such task; it may have ended");
}

static void ask_for_state(struct client *client, const struct control_request *request)
{
    if (json_array_size(client->asked) + json_array_size(client->promised) >= STATE_REQUESTS_MAX) {
        client_refuse(client, request->id, "busy", "too many requests for the state are waiting");
        return;
    }
    json_array_append_new(client->asked, json_integer(request->id));
    client->will_subscribe |= request->method->action == ACTION_SUBSCRIBE;
}

static void handle(struct desk *desk, struct client *client, struct bytes line)
{
    struct control_request request;
    enum status st = control_request_decode(line, &request);

    if (st != ST_OK)
        client_refuse(client, request.id, st == ST_DENIED ? "version" : "request", status_text());
    else if (request.method->command)
        start_task(desk, client, &request);
    else if (request.method->action == ACTION_CANCEL)
        client_reply(client, request.id, cancel(desk, request.task));
    else
        ask_for_state(client, &request);
    control_request_free(&request);
    desk->has_litter |= line.size > SMALL_LINE_BYTES_MAX;
}

void desk_serve(struct desk *desk, size_t place, int events)
{
    struct client *client = desk->clients[place];

    if (!client->has_finished && events != POLLOUT)
        client_receive(client);
    for (struct bytes line; client_next_line(client, &line);)
        handle(desk, client, line);
    /* One that has only shut its own direction still wants its replies. */
    client->is_dismissed |= client->has_finished && events & (POLLHUP | POLLERR);
}

static void report_progress(struct desk *desk, struct control_task *task, json_t *progress)
{
    json_t *event = json_pack("{ss sI ss}", "event", "progress", "task", JSON_INT(task->number),
                              "kind", kind_of(task));

    json_object_update_new(event, progress);
    for (size_t i = 0; i < DESK_CLIENTS_MAX; i++) {
        struct client *client = desk->clients[i];

        if (client && (client->subscribes || client == task->client) && !client_is_behind(client))
            client_send(client, json_incref(event));
    }
    json_decref(event);
}

/* Those that clients have started: the scheduler stops its own. A NULL `job` stands for every job,
 * and so does a task without an operand. */
static void stop_backups(struct desk *desk, const char *job)
{
    for (size_t i = 0; i < DESK_REQUESTED_MAX; i++) {
        struct control_task *task = desk->tasks[i];

        if (task && !task->is_cancelled && strcmp(kind_of(task), "backup") == 0 &&
            (!job || !task->operand || strcasecmp(job, task->operand) == 0))
            task_cancel(task);
    }
}

static void tend_task(struct desk *desk, struct control_task **place)
{
    struct control_task *task = *place;

    task_read(task);

    json_t *progress = task_take_progress(task);

    if (progress)
        report_progress(desk, task, progress);
    if (!task_has_ended(task))
        return;
    if (task->client)
        client_reply(task->client, task->id, task_reply(task));
    if (!task->is_scheduled && task->method->action == ACTION_PAUSE && !task->child.exit_status)
        stop_backups(desk, task->operand);
    watch_hurry(&desk->watch, is_work(task));
    task_free(task);
    *place = NULL;
    desk->has_litter = true;
}

static json_t *list_work(const struct desk *desk)
{
    json_t *work = json_array();

    for (size_t i = 0; i < DESK_TASKS_MAX; i++) {
        const struct control_task *task = desk->tasks[i];

        if (task && is_work(task))
            json_array_append_new(work,
                                  json_pack("{sI ss sb}", "task", JSON_INT(task->number), "kind",
                                            kind_of(task), "scheduled", task->is_scheduled));
    }
    return work;
}

/* When work has ended, the state stays `working` until it is known what has come of it. */
static void renew_state(struct desk *desk)
{
    const struct watch *watch = &desk->watch;
    const char *failure =
        json_string_value(json_object_get(json_object_get(watch->reply, "error"), "message"));
    struct state_facts facts = {watch->is_set_up, json_object_get(watch->reply, "result"),
                                failure ? failure : desk->trouble, list_work(desk),
                                watch->free_bytes};
    json_t *state = watch->task && !json_array_size(facts.tasks) ? NULL : control_state(&facts);

    if (state && !json_equal(state, desk->state)) {
        json_decref(desk->state);
        desk->state = json_incref(state);
        for (size_t i = 0; i < DESK_CLIENTS_MAX; i++)
            if (desk->clients[i])
                desk->clients[i]->lacks_state = desk->clients[i]->subscribes;
    }
    json_decref(state);
    json_decref(facts.tasks);
}

/* A look answers only the requests that came before it began. */
static void keep_promises(struct desk *desk)
{
    renew_state(desk);
    for (size_t i = 0; i < DESK_CLIENTS_MAX; i++) {
        struct client *client = desk->clients[i];

        for (size_t j = 0; client && j < json_array_size(client->promised); j++) {
            client_reply(client, json_integer_value(json_array_get(client->promised, j)),
                         json_pack("{sO}", "result", desk->state));
            client->subscribes = client->will_subscribe;
        }
        if (client)
            json_array_clear(client->promised);
    }
}

/* Returns true if anyone is subscribed. */
static bool tend_watch(struct desk *desk)
{
    struct watch *watch = &desk->watch;
    bool is_asked = false, is_watched = false;

    if (watch_read(watch) && !watch->is_outdated)
        keep_promises(desk);
    for (size_t i = 0; i < DESK_CLIENTS_MAX; i++) {
        struct client *client = desk->clients[i];

        if (client && !watch->task) {
            json_array_extend(client->promised, client->asked);
            json_array_clear(client->asked);
            is_asked |= json_array_size(client->promised) > 0;
        }
        is_watched |= client && client->subscribes;
    }
    if (!watch->task && (is_asked || (is_watched && watch_is_due(watch))))
        watch_look(watch);
    if (!watch->task && (is_asked || is_watched))
        keep_promises(desk);
    else if (is_watched)
        renew_state(desk);
    return is_watched;
}

static bool is_owed_something(const struct desk *desk, const struct client *client)
{
    for (size_t i = 0; i < DESK_TASKS_MAX; i++)
        if (desk->tasks[i] && desk->tasks[i]->client == client)
            return true;
    return client->subscribes || client_is_behind(client) || json_array_size(client->asked) ||
           json_array_size(client->promised);
}

static void tend_client(struct desk *desk, struct client **place)
{
    struct client *client = *place;

    client_flush(client);
    if (client->lacks_state && !client_is_behind(client)) {
        client_send(client, json_pack("{ss sO}", "event", "state", "state", desk->state));
        client->lacks_state = false;
    }
    if (!client->is_dismissed && (!client->has_finished || is_owed_something(desk, client)))
        return;
    for (size_t i = 0; i < DESK_TASKS_MAX; i++)
        if (desk->tasks[i] && desk->tasks[i]->client == client)
            desk->tasks[i]->client = NULL;
    client_free(client);
    *place = NULL;
    desk->has_litter = true;
}

static bool is_exiting(const struct control_task *task)
{
    return task && task->child.output < 0;
}

int desk_work(struct desk *desk)
{
    bool awaits_exit = false;

    for (size_t i = 0; i < DESK_TASKS_MAX; i++) {
        if (desk->tasks[i])
            tend_task(desk, &desk->tasks[i]);
        awaits_exit |= is_exiting(desk->tasks[i]);
    }

    bool is_watched = tend_watch(desk);

    for (size_t i = 0; i < DESK_CLIENTS_MAX; i++)
        if (desk->clients[i])
            tend_client(desk, &desk->clients[i]);
    if (desk->has_litter) /* Or one large message would stay with an idle daemon. */
        memory_give_back();
    desk->has_litter = false;
    return awaits_exit || is_exiting(desk->watch.task) ? EXIT_WAIT_MS
           : is_watched                                ? WATCH_WAIT_MS
                                                       : -1;
}
