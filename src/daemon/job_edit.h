/* Changes the jobs in kith.conf, and leaves the rest of the file as its user wrote it. */
#pragma once

#include "store/disk/home.h"

/* `keys` and `values` are pairs, as job_write_key() takes them. */
MUST_CHECK enum status job_add(struct home *home, const char *name, const struct strings *keys,
                               const struct strings *values);
/* Changes only its time and paths. Where there is no such job, adds one that keeps a year. */
MUST_CHECK enum status job_set(struct home *home, const char *name, const char *at,
                               const struct strings *paths);
/* Its history of runs goes too, and its snapshots stay. */
MUST_CHECK enum status job_remove(struct home *home, const char *name);
MUST_CHECK enum status job_set_paused(struct home *home, const char *name, bool paused);
/* In the text of a kith.conf that is not yet in a home. */
MUST_CHECK enum status jobs_pause_all(struct buffer *text);
