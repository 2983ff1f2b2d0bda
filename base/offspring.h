/* What a process has started, and what those have. A process group would serve too, but would cut
 * them off from the terminal and from a kill of our own group. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

enum {
    OFFSPRING_MAX = 64
};

/* Zeroed means none. Each is held by a descriptor, so a reused id leads to no stranger. */
struct offspring {
    int fds[OFFSPRING_MAX];
    size_t count;
};

/* Adds as many as fit, parents first. It finds none without /proc, or before Linux 5.3. */
void offspring_gather(struct offspring *offspring, pid_t parent);
void offspring_signal(const struct offspring *offspring, int signal);
bool offspring_have_ended(const struct offspring *offspring);
void offspring_free(struct offspring *offspring);
