/* The two ways to a home: making a new one, and recovering an old one from its kit. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

/* Each form must last as long as the main loop runs. Its `params` are a new object. */
GtkWidget *setup_init_form(struct client *client);
json_t *setup_init_params(GtkWidget *form);

GtkWidget *setup_recover_form(void);
json_t *setup_recover_params(GtkWidget *form);
