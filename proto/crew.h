/* Threads that are stopped together. Each polls `stop_fd` in all its waits. */
#pragma once

#include "base/env.h"

#include <pthread.h>

struct crew {
    const struct env *env;
    int stop_fd;          /* Readable once the crew is dismissed. */
    pthread_mutex_t lock; /* The crew's owner may guard its own state with it too. */
    pthread_cond_t changed;
    size_t count;
    bool dismissed;
};

/* Borrows `env`. Close the crew even if this fails. */
MUST_CHECK enum status crew_open(struct crew *crew, const struct env *env);
/* False if there are `most` already, or no thread can be had. */
bool crew_start(struct crew *crew, size_t most, void (*run)(void *argument), void *argument);
/* Stops them all, and waits. */
void crew_close(struct crew *crew);
/* False if the crew was dismissed meanwhile. */
bool crew_sleep(const struct crew *crew, int timeout_ms);
