/* A bar chart of backups, with each one's details in a tooltip. */
#pragma once

#include "gui-bridge/theme.h"

enum {
    CHART_BARS_MAX = 21
};

struct bar {
    gint64 seconds, bytes;
    enum ink ink;
    const char *verdict; /* Static. */
};

GtkWidget *chart_new(void);
/* Oldest first, and no more than CHART_BARS_MAX. */
void chart_set(GtkWidget *chart, const struct bar *bars, guint count);
