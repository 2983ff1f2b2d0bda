/* Names, sizes and times, as the user reads them. The caller frees each text. */
#pragma once

#include "gui-bridge/client.h"

#include <glib/gi18n.h>

/* Someone else's text, with U+FFFD for whatever would break a line, turn its direction or is not
 * UTF-8. Still plain text: never give it to anything that reads markup or mnemonics. */
char *words_name(const char *name);
/* The same, without the user's home folder in front. */
char *words_path(const char *path);
char *words_size(gint64 bytes);
bool words_is_same_day(GDateTime *a, GDateTime *b);
/* "today at 02:30", "14 March 2026 at 09:00". */
char *words_moment(gint64 seconds);
/* "1.0 GiB of 3.2 GiB, about 4 minutes left". */
char *words_progress(const json_t *progress);
/* A list of someone else's texts, one to a line, or NULL if it is empty. */
char *words_lines(const json_t *texts);
/* `lead`, the reason that a failed reply gives, and its warnings. */
char *words_failure(const char *lead, const struct reply *reply);
