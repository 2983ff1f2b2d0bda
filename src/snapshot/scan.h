/* The explorer's sightings, in the same order, with their status fetched on all cores. */
#pragma once

#include "base/pool.h"
#include "src/snapshot/explorer.h"

struct scan;

/* Takes the explorer over, and borrows the rest. */
struct scan *scan_new(struct explorer *explorer, const struct rules *rules, struct pool *pool);
void scan_free(struct scan *scan);
void scan_next(struct scan *scan, struct sighting *out);
