/* The results that more than one command prints. */
#pragma once

#include "src/cli/console.h"
#include "src/snapshot/backup.h"
#include "src/snapshot/forget.h"
#include "src/snapshot/prune.h"

/* Each prints its text, and returns the same as a JSON summary for the caller to print. */
json_t *summarise_backup(struct console *console, const struct backup_result *result, bool dry_run);
json_t *summarise_forget(struct console *console, const struct forget_result *result, bool dry_run);
json_t *summarise_prune(struct console *console, const struct prune_totals *totals, bool dry_run);

json_t *json_of_snapshot(const struct snapshot *snapshot);
