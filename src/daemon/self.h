/* The daemon does its own work by running `kith` again. This is what both ends agree on. */
#pragma once

#include "base/text.h"

/* As docs/reference.md has them. */
enum exit_status {
    EXIT_WHOLE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
    EXIT_PARTIAL = 3,
    EXIT_LATER = 4,
    EXIT_DAMAGED = 5,
    EXIT_INTERRUPTED = 130,
};

/* Starts a command line for the home: `program`, its flag for that, and `words`, which spaces
 * divide. Text from outside is to be added afterwards, as words of its own. */
void self_command(const char *program, const char *home_path, const char *words,
                  struct strings *out);
