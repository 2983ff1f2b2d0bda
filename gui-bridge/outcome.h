/* A line that says how a request is going. It is hidden while it has nothing to say. */
#pragma once

#include "gui-bridge/client.h"

#include <gtk/gtk.h>

GtkWidget *outcome_new(void);
void outcome_clear(GtkWidget *outcome);
void outcome_busy(GtkWidget *outcome, const char *text);
void outcome_good(GtkWidget *outcome, const char *text);
void outcome_bad(GtkWidget *outcome, const char *text);
/* Shows the warnings of a reply that is no error. Otherwise clears the line. */
void outcome_warn(GtkWidget *outcome, const struct reply *reply);
/* If the reply is an error, shows `lead` and the reason. Otherwise clears the line. */
bool outcome_failed(GtkWidget *outcome, const struct reply *reply, const char *lead);
