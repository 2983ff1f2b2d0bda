/* Noticing that a source has all but vanished, as when its disk is not mounted. */
#pragma once

#include "src/snapshot/snapshot.h"

/* If so, it warns and names the sources. `has_lists`: some sources came from files of paths. */
bool shrinkage_is_suspect(const struct env *env, const struct snapshots *earlier,
                          const struct snapshot *ours, bool has_lists);
