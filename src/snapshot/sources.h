/* What to back up. */
#pragma once

#include "base/status.h"

#include <stdbool.h>
#include <stddef.h>

struct source {
    char *path;  /* Absolute and normalised. */
    bool follow; /* If it is a link to a folder, that folder is meant. */
};

/* Zeroed means empty. */
struct sources {
    struct source *items;
    size_t count;
};

void sources_free(struct sources *sources);
MUST_CHECK enum status sources_add(struct sources *sources, const char *path, bool follow);

enum list_form {
    LIST_GLOBS, /* Trimmed lines, with # comments. One that names nothing as it stands is a glob. */
    LIST_VERBATIM, /* Lines as they are. */
    LIST_RAW,      /* Each ends in a NUL. */
};

/* Adds the paths in a file, or on standard input for "-". */
MUST_CHECK enum status sources_add_list(struct sources *sources, const char *file,
                                        enum list_form form);
/* Drops repeats, and orders them as a scan meets them. */
void sources_settle(struct sources *sources);
