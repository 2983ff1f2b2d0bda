/* Noticing that a source has all but vanished, as when its disk is not mounted. */
#pragma once

#include "src/snapshot/backup.h"

/* If so, it warns and names the sources. */
bool shrinkage_is_suspect(const struct env *env, const struct snapshots *earlier,
                          const struct snapshot *ours, const struct backup_options *options);
/* Adds those sources of a suspect snapshot among `all` that had all but vanished. There are none if
 * it is its job's list that has shrunk. */
void shrinkage_name_vanished(const struct snapshots *all, const struct snapshot *ours,
                             struct strings *out);
