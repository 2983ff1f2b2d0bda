/* The daemon's state at a glance: one icon and a few words. */
#pragma once

#include "gui-bridge/client.h"

enum mood {
    MOOD_ABSENT, /* No daemon answers. */
    MOOD_NEW,    /* The home is not set up. */
    MOOD_SAFE,
    MOOD_WORKING,
    MOOD_ATTENTION,
    MOOD_AT_RISK,
    MOOD_PAUSED,
};

enum mood mood_of(const struct client *client);
const char *mood_icon(enum mood mood);

/* None of these holds a name, so they are safe anywhere. */
const char *mood_headline(const struct client *client);
/* How far the work has come, or else when the last backup was. The caller frees it. */
char *mood_detail(const struct client *client);
/* "1 of 3 partners is offline", or NULL if none is. The caller frees it. */
char *mood_absences(const struct client *client);

/* Of the work that the headline names, or NULL. */
json_t *mood_progress(const struct client *client);
bool mood_is_backing_up(const struct client *client);
bool mood_has_paused_job(const struct client *client);
/* Whether a partner of the status keeps blocks for us, or is meant to. */
bool mood_is_keeper(const json_t *partner);
