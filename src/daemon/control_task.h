/* A `kith --json` command that runs for the control socket, and the reply that its output makes. */
#pragma once

#include "base/child.h"
#include "src/daemon/control.h"
#include "src/daemon/control_client.h"
#include "src/daemon/control_methods.h"

struct control_task {
    /* The owner's to set. */
    int64_t number, id;
    const struct method *method;
    struct client *client; /* Who waits for the reply, or NULL. */
    char *operand;         /* Its first, or NULL. */

    struct child child; /* Poll `output` and `errors`, which are -1 once they have ended. */
    bool is_scheduled, has_progressed, is_cancelled, has_overflowed;
    struct buffer line, complaint; /* What has come so far of a line of each. */
    char *last_complaint;
    json_t *result, *progress, *problems, *warnings;
};

/* `words` follow the program's name and its global flags. */
MUST_CHECK enum status task_start(const struct control_options *options,
                                  const struct strings *words, struct bytes input,
                                  struct control_task **out);
/* For a process that the scheduler has started, and stops and awaits. Takes `output` over. */
struct control_task *task_follow(int output);
/* Stops it if it still runs, which may take a while. */
void task_free(struct control_task *task);

/* These never block. */
void task_read(struct control_task *task);
bool task_has_ended(struct control_task *task);
/* Asks it to stop. */
void task_cancel(struct control_task *task);
/* The fields of its progress, if there are new ones, or NULL. The caller takes them over. */
json_t *task_take_progress(struct control_task *task);
/* Once it has ended: the reply, without an id. */
json_t *task_reply(const struct control_task *task);
