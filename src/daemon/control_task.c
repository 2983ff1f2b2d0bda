/* Reading a command's JSON lines and messages as they come, and judging its exit status. */
#include "src/daemon/control_task.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/daemon/self.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define RESULT_BYTES_MAX (4 * MIB)
#define READ_BYTES (64 * KIB) /* All that a pipe holds. */
#define MESSAGE_PREFIX "kith: "
#define WARNING_PREFIX "warning: "

enum {
    PROBLEMS_MAX = 100,
    WARNINGS_MAX = 16,
};

static struct control_task *task_of(const struct child *child)
{
    struct control_task task = {
        .child = *child, .problems = json_array(), .warnings = json_array()};

    fcntl(child->output, F_SETFL, O_NONBLOCK);
    if (child->errors >= 0)
        fcntl(child->errors, F_SETFL, O_NONBLOCK);
    return memory_copy(&task, sizeof task);
}

enum status task_start(const struct control_options *options, const struct strings *words,
                       struct bytes input, struct control_task **out)
{
    struct strings command = {0};
    struct child child;

    self_command(options->program, options->home_path, "--json", &command);
    strings_add_all(&command, words);

    enum status st = child_start_with(
        &command, CHILD_PIPE_OUTPUT | CHILD_PIPE_ERRORS | CHILD_TETHERED | CHILD_SLOW_TO_END, input,
        &child);

    *out = st == ST_OK ? task_of(&child) : NULL;
    strings_free(&command);
    return st;
}

struct control_task *task_follow(int output)
{
    struct control_task *task = task_of(&(struct child){.output = output, .errors = -1});

    task->is_scheduled = true;
    return task;
}

void task_free(struct control_task *task)
{
    if (!task)
        return;
    child_end(&task->child);
    buffer_wipe(&task->line);
    buffer_free(&task->complaint);
    json_decref(task->result);
    json_decref(task->progress);
    json_decref(task->problems);
    json_decref(task->warnings);
    free(task->last_complaint);
    free(task->operand);
    free(task);
}

static void replace(json_t **slot, json_t *value)
{
    json_decref(*slot);
    *slot = value;
}

static void take_output(struct control_task *task, const char *line)
{
    json_t *value = json_loads(line, 0, NULL);
    const char *type = json_string_value(json_object_get(value, "message_type"));
    bool is_progress = type && strcmp(type, "status") == 0;
    bool is_problem = type && strcmp(type, "error") == 0;

    json_object_del(value, "message_type");
    task->has_progressed |= is_progress;
    if (!is_problem)
        replace(is_progress ? &task->progress : &task->result, value);
    else if (json_array_size(task->problems) < PROBLEMS_MAX)
        json_array_append_new(task->problems, value);
    else
        json_decref(value);
}

static bool skip(const char **text, const char *prefix)
{
    bool has_it = strncmp(*text, prefix, strlen(prefix)) == 0;

    *text += has_it ? strlen(prefix) : 0;
    return has_it;
}

/* A job's own commands write here too. A command that fails says why last. */
static void take_complaint(struct control_task *task, const char *line)
{
    if (!skip(&line, MESSAGE_PREFIX))
        return;
    if (skip(&line, WARNING_PREFIX) && json_array_size(task->warnings) < WARNINGS_MAX)
        json_array_append_new(task->warnings, json_of_text(line));
    memory_replace(&task->last_complaint, line);
}

/* Returns false if it has had to drop a line that is too long. */
static bool read_lines(struct control_task *task, int *fd, struct buffer *pending,
                       void (*take)(struct control_task *task, const char *line))
{
    size_t start = 0, searched = pending->size;
    ssize_t count = *fd >= 0 ? read(*fd, buffer_reserve(pending, READ_BYTES), READ_BYTES) : 0;

    if (count == 0 || (count < 0 && errno != EAGAIN))
        file_close(fd);
    if (count <= 0)
        return true;
    pending->size += (size_t)count;
    for (uint8_t *end; (end = memchr(pending->data + searched, '\n', pending->size - searched));) {
        *end = '\0';
        take(task, (char *)pending->data + start);
        start = searched = (size_t)(end + 1 - pending->data);
    }
    pending->size -= start;
    memmove(pending->data, pending->data + start, pending->size);
    if (pending->size <= RESULT_BYTES_MAX)
        return true;
    pending->size = 0;
    return false;
}

void task_read(struct control_task *task)
{
    task->has_overflowed |= !read_lines(task, &task->child.output, &task->line, take_output);
    read_lines(task, &task->child.errors, &task->complaint, take_complaint);
}

/* Something that a job's command has left running may keep `errors` open for good. */
bool task_has_ended(struct control_task *task)
{
    if (task->child.output >= 0 || !child_has_ended(&task->child))
        return false;
    task_read(task);
    return true;
}

void task_cancel(struct control_task *task)
{
    if (task->child.pid > 0)
        kill(task->child.pid, SIGTERM);
    task->is_cancelled = true;
}

json_t *task_take_progress(struct control_task *task)
{
    json_t *progress = task->progress;

    task->progress = NULL;
    return progress;
}

static json_t *failure_of(const struct control_task *task)
{
    int exit_status = task->child.exit_status;
    const char *why = task->last_complaint ? task->last_complaint : "it failed without a word";

    if (task->is_cancelled || exit_status == EXIT_INTERRUPTED)
        return client_error("cancelled", "it was stopped before its end");
    if (exit_status > 128)
        return client_error("failed", "it was killed, or has crashed");
    return client_error(exit_status == EXIT_USAGE   ? "usage"
                        : exit_status == EXIT_LATER ? "later"
                                                    : "failed",
                        why);
}

json_t *task_reply(const struct control_task *task)
{
    bool is_partial = task->child.exit_status == EXIT_PARTIAL;
    json_t *reply;

    if (task->child.exit_status && !is_partial)
        reply = failure_of(task);
    else if (task->has_overflowed)
        reply = client_error("failed", "the result is larger than 4 MiB; ask for less");
    else
        reply =
            json_pack("{so}", "result", task->result ? json_incref(task->result) : json_object());
    if (json_array_size(task->warnings))
        json_object_set(reply, "warnings", task->warnings);
    if (is_partial || json_array_size(task->problems))
        json_object_update_new(reply,
                               json_pack("{sb sO}", "partial", true, "problems", task->problems));
    return reply;
}
