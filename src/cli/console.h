/* All that is shown. Results go to stdout, and progress and messages to stderr. Whatever text
 * passes through here is made safe for a terminal, or for JSON. */
#pragma once

#include "base/env.h"
#include "src/cli/json_values.h"
#include "src/snapshot/observer.h"

#include <pthread.h>

struct console {
    const struct env *env;
    bool json, quiet, verbose;
    bool is_watched;     /* By the daemon, which wants progress despite `quiet`. */
    bool names_items;    /* As -v does, and a dry run. */
    const char *subject; /* Starts each message, when several processes share a log. May be NULL. */
    uint64_t problems;   /* Paths that its observer has been told were left out. */

    pthread_mutex_t lock;
    bool is_terminal, bar_is_shown;
    int64_t began_ms, shown_ms;
    uint64_t shown_bytes;
    double rate;
    bool list_is_open, list_has_items;
};

void console_open(struct console *console, const struct env *env);
/* Each fails if stdout could not be written. */
MUST_CHECK enum status console_flush(void);
MUST_CHECK enum status console_close(struct console *console);
/* For struct env. */
void console_note(void *context, enum note_level level, const char *text);
void console_error(struct console *console, const char *text);
struct observer console_observer(struct console *console);
/* For work that counts only bytes. */
void console_byte_progress(void *console, uint64_t done_bytes, uint64_t total_bytes);
/* Will progress be shown at all? */
bool console_shows_progress(const struct console *console);

/* A line of results. Nothing with --json. */
PRINTF_LIKE(2) void console_line(struct console *console, const char *format, ...);
/* The same for a line that -q hides too. */
PRINTF_LIKE(2) void console_say(struct console *console, const char *format, ...);
/* A line with a path in it, written so that different paths always look different. */
void console_path_line(struct console *console, const char *before, const char *path,
                       const char *after);

/* These take their values over, and print nothing without --json. */
void console_json(struct console *console, json_t *document);
/* Begins an array that is too long to build. console_close() ends it, even if it has no items. */
void console_json_list(struct console *console);
void console_json_item(struct console *console, json_t *item);
