/* Taking the catalog of a root that we did not write into ours (invariant 7).
 *
 * If it descends from ours, ours becomes it. If ours descends from it, nothing changes. If they
 * have forked, ours gains what it lacks, as unsaved entries, and neither side's anchors are
 * dropped. */
#pragma once

#include "store/disk/catalog.h"

/* Has the commit been absorbed? `saved` says whether our own log stores all that it brought. */
bool absorb_knows(struct catalog *catalog, const struct log *log, bool *saved);
/* After a failure the catalog is as it was, or has moved on to an earlier commit of `log`. With
 * `distrusts`, the log may be an intruder's, and displaces no unsaved entry that can still be read.
 */
MUST_CHECK enum status absorb(struct circle *circle, struct catalog *catalog, const struct log *log,
                              bool distrusts);
/* Fetches the log's segments from `first` on into a new, private catalog. */
MUST_CHECK enum status absorb_privately(struct circle *circle, const struct log *log, size_t first,
                                        struct catalog **out);
