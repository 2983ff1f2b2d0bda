/* The first run: from nothing to a saved kit, or from a kit to the old backup. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

struct assistant_events {
    void (*reached_pairing)(void *data);
    /* `page` is the window's page that comes next. `warnings` is a list of texts, or NULL. */
    void (*finished)(void *data, const char *page, const json_t *warnings);
};

/* It must last as long as the main loop runs. */
GtkWidget *assistant_new(struct client *client, struct assistant_events events, void *data);
/* Whether it has steps to go although the home may be set up by now. */
bool assistant_is_under_way(GtkWidget *assistant);
