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
