/* `kith volume serve`: runs nbdkit with our plugin, on a socket that only we can open. */
#pragma once

#include "base/env.h"
#include "base/text.h"

/* The plugin reports to this descriptor. A record is one of these letters, a byte that is 'a' plus
 * the note's level or the end's status, a text, and a NUL. */
enum {
    EXPORT_REPORT_FD = 4,
    EXPORT_NOTE = 'n',
    EXPORT_END = 'e',
    EXPORT_READY = 'r',
};

struct export_plan {
    const char *socket;
    struct strings settings; /* For the plugin, each as KEY=VALUE. */
    void (*ready)(void *context);
    void *context;
};

/* Returns the plugin's outcome. The stop flag is passed on to it, and is no failure. */
MUST_CHECK enum status export_run(const struct env *env, const struct export_plan *plan);
