/* The settings in kith.conf. Every root carries its text, so they come back with a recovery. */
#pragma once

#include "base/env.h"
#include "base/text.h"

#define SETTINGS_FILE "kith.conf"
/* Sections whose names start with this are jobs, which the daemon reads for itself. */
#define JOB_SECTION "job "

enum {
    SETTING_AUTO = -1,
    SETTINGS_BYTES_MAX = 64 << 10,
};

enum placement {
    PLACEMENT_WEIGHTED,
    PLACEMENT_EVEN,
};

enum notify_format {
    NOTIFY_AUTO,
    NOTIFY_HEALTHCHECKS,
    NOTIFY_NTFY,
};

/* Zeroed means not loaded. Strings are never NULL once it is. */
struct settings {
    char *text;

    char *name;
    char *listen;  /* "none" for no listener. */
    char *address; /* Routes, with commas between. Empty: those of the listener. */
    char *shelf;   /* Empty: inside the home. */
    char *offer;   /* A size, or empty. */
    int64_t scrub_ms;

    char *proxy, *relay_via;                          /* Empty for none. */
    char *upload_limit, *download_limit, *relay_rate; /* Timetables. */
    int64_t relay_offer, relay_connections, portmap;

    int64_t data, parity, quorum, window; /* Or SETTING_AUTO. */
    int64_t placement;

    int64_t clean_interval_ms, grace_ms, rebalance_bytes;

    char *notify_url;
    int64_t notify_format, overdue_ms;
};

struct setting_info {
    const char *key, *fallback, *meaning;
};

/* NULL past the last. */
const struct setting_info *setting_at(size_t index);

/* ST_USAGE names the line, and for an unknown setting the nearest known one. */
MUST_CHECK enum status settings_parse(const char *text, struct settings *out);
void settings_free(struct settings *settings);

/* The value as written in `text`, or the default. */
MUST_CHECK enum status settings_get(const char *text, const char *key, struct buffer *value);
/* Checks the value and edits `text`, keeping all else as it is. NULL restores the default. */
MUST_CHECK enum status settings_set(struct buffer *text, const char *key, const char *value);
/* NAME for a section "job NAME", and NULL for any other. Borrows from `section`. */
const char *settings_job_name(const char *section);
