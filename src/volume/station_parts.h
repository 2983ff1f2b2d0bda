/* The inside of a station, for the code that keeps its binding and that which passes messages. */
#pragma once

#include "src/volume/station.h"

#include <pthread.h>

#define BULLETIN_FILE "bulletin"

enum {
    STATION_FORMAT = 1,
    /* How often a waiting process looks again. */
    STATION_LOOK_MS = 20,
};

struct station {
    const struct env *env;
    struct tenant id;
    char name[NAME_BYTES_MAX + 1];
    char *path;
    int dir, occupant_lock;
    pthread_mutex_t *lock; /* Guards the binding. */
    struct binding binding;
};
