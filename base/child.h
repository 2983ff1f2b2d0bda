/* Other programs, started without a shell unless one is asked for by name. */
#pragma once

#include "base/env.h"
#include "base/text.h"

enum child_flags {
    CHILD_PIPE_OUTPUT = 1,     /* Its standard output comes to `output`, not to our stderr. */
    CHILD_BACKGROUND = 2,      /* It has no input and low priority, and is stopped if we die. */
    CHILD_TETHERED = 4,        /* It is stopped if the thread that started it ends. */
    CHILD_PIPE_ERRORS = 8,     /* Its standard error comes to `errors`. */
    CHILD_SLOW_TO_END = 16,    /* It gets a minute, as for the last commands of a job. */
    CHILD_WITH_OFFSPRING = 32, /* Stopping it stops what it has started too, as for a shell. */
};

/* Zeroed means none. */
struct child {
    pid_t pid;
    int output, errors;
    unsigned flags;
    int exit_status; /* Once it has ended. 128 + N for signal N. */
    char name[64];
};

/* The program is looked up in PATH. */
MUST_CHECK enum status child_start(const struct strings *command, unsigned flags,
                                   struct child *out);
/* The same, with these bytes as its standard input. They stay out of files and of `ps`. */
MUST_CHECK enum status child_start_with(const struct strings *command, unsigned flags,
                                        struct bytes input, struct child *out);
/* Never blocks. True if it has ended, or there is none. */
bool child_has_ended(struct child *child);
/* ST_IO unless it exits with 0. */
MUST_CHECK enum status child_wait(const struct env *env, struct child *child);
/* Stops it if it still runs: politely, and after a while not. */
void child_end(struct child *child);

/* Lowers the calling process's share of the processor and of the disks. */
void priority_lower(void);
