/* How long work tells its caller what is happening. Called on the caller's own thread. */
#pragma once

#include <stdint.h>

struct progress {
    uint64_t files, bytes;
    uint64_t total_files, total_bytes; /* An estimate, or 0 while there is none. */
};

/* Paths may hold any bytes. No member is NULL. */
struct observer {
    void *context;
    void (*progress)(void *context, const struct progress *progress);
    /* This path is left out or is not whole (invariant 9). */
    void (*problem)(void *context, const char *path, const char *why);
    /* What is being done with a path, in a word. */
    void (*item)(void *context, const char *action, const char *path);
};
