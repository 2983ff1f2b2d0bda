/* The control socket of docs/control.md. It has a thread of its own, which shares nothing with the
 * daemon's but a pipe, and does its work by running `kith`. So hosting never waits for a client,
 * nor a client for the shelf. Call these from one thread. */
#pragma once

#include "base/env.h"
#include "base/text.h"

/* All but the listener are borrowed. */
struct control_options {
    const struct env *env;
    int dir;      /* The home, which need not be set up. */
    int listener; /* From control_socket_listen(), or -1. */
    const char *home_path, *program;
    const struct strings *setup_flags; /* Come before the client's for `init` and `recover`. */
};

struct control;

/* Takes the listener over, even if it fails. */
MUST_CHECK enum status control_open(const struct control_options *options, struct control **out);
/* Stops the tasks, and removes the socket. */
void control_close(struct control *control);

/* Takes over the standard output of a scheduled `kith --json job run`, and reports its progress. */
void control_follow(struct control *control, int *output);
/* Says why the daemon cannot host, or with "" that it can. Returns true if that is news. */
bool control_set_trouble(struct control *control, const char *text);
