/* Tells the user through `notify.url`, and contacts nobody if that is not set. */
#pragma once

#include "store/disk/home.h"

enum notice {
    NOTICE_START,
    NOTICE_SUCCESS,
    NOTICE_FAILURE,
    NOTICE_WARNING,
};

/* Healthchecks gets a POST to URL/start, URL or URL/fail. ntfy gets all but NOTICE_START. */
MUST_CHECK enum status notify(const struct settings *settings, enum notice notice,
                              const char *text);
/* The same, but a failure is logged, and remembered until a notice gets through: the user who
 * counts on notices has to learn of it in another way. Returns whether this one did. */
bool notify_from(const struct home *home, enum notice notice, const char *text);
/* That failure, as a sentence for the caller to free. NULL if the present address has had none. */
char *notify_trouble(const struct home *home);
/* A line that tells the present address from any other, and does not give it away. */
void notify_add_address_mark(const struct settings *settings, struct buffer *out);
/* Loads a file of the home, and returns what follows that line: nothing, if it starts otherwise. */
const char *notify_load_marked(const struct home *home, const char *name, size_t max,
                               struct buffer *record);
