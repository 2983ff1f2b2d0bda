/* Walking through the folders of a snapshot, and choosing among their entries. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

struct browser;

/* `changed` is called when the folder or the choice has. The widget owns the browser. */
struct browser *browser_new(struct client *client, void (*changed)(void *data), void *data);
GtkWidget *browser_widget(const struct browser *browser);

/* Stays in the present folder if the snapshot has it. */
void browser_open(struct browser *browser, const json_t *snapshot);
/* The folder whose entries are shown, or NULL while there is none. */
const char *browser_folder(const struct browser *browser);
/* The end of that path, from the name of the snapshot's top folder on, or NULL. */
const char *browser_place(const struct browser *browser);
guint browser_count_chosen(const struct browser *browser);
/* A new list of the protocol's paths. */
json_t *browser_chosen(const struct browser *browser);
