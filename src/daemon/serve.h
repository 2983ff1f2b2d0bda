/* The daemon: hosts partners' blocks, and runs the cleaner and the jobs. */
#pragma once

#include "store/disk/home.h"

struct serve_options {
    const char *home_path;
    const char *program; /* How to run this Kith again. */
    /* Waits for a home that is not set up, and outlasts settings and ports that do not work. */
    bool is_patient;
    struct strings setup_flags; /* For an `init` or `recover` that comes over the control socket. */
    /* Called once partners can connect, and before that with no home if it has to wait. */
    void (*announce)(const struct home *home);
};

/* Returns ST_OK when it is asked to stop. The caller closes `home`, whatever comes of it. */
MUST_CHECK enum status serve(const struct env *env, const struct serve_options *options,
                             struct home **home);
bool serve_is_running(const struct home *home);
/* Of one that is running: is it unable to listen? */
bool serve_has_trouble(const struct home *home, struct buffer *why);
