/* Goes through the sources from "/" down, in the order of a snapshot's tree, and applies the rules.
 * It holds no descriptor for the folders that it is in, so depth costs only memory. It leaves the
 * status of plain files to scan.h, which fetches many at once. */
#pragma once

#include "src/snapshot/sighting.h"
#include "src/snapshot/sources.h"

struct explorer;

/* Borrows both. With `images`, a link that is a source is followed whatever it leads to. */
struct explorer *explorer_new(const struct sources *sources, const struct rules *rules, bool images,
                              int spill_dir);
void explorer_free(struct explorer *explorer);
/* Replaces `out`. From the end on, it is SIGHT_END. */
void explorer_next(struct explorer *explorer, struct sighting *out);
