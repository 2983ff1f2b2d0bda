/* Where each block of a volume is, at one instant: the leaves of a checkpoint, and over them the
 * whole batches in its log. Leaves are fetched when they are needed, and kept in the stash. One
 * thread at a time. */
#pragma once

#include "src/volume/fetcher.h"
#include "src/volume/parcel.h"
#include "src/volume/volume.h"

struct map;

/* Each borrows the volume. The first also borrows the instant, and takes it as it is. */
MUST_CHECK enum status map_open_at(struct disk *disk, const struct volume *volume,
                                   const struct instant *instant, struct map **out);
/* After a catch-up: the newest instant that can be read. `doubt` is as for chain_follow(). */
MUST_CHECK enum status map_open_newest(struct disk *disk, const struct volume *volume,
                                       struct failure *doubt, struct map **out);
/* The same, but no later than `until_ms` by the writer's clock. */
MUST_CHECK enum status map_open_until(struct disk *disk, const struct volume *volume,
                                      int64_t until_ms, struct failure *doubt, struct map **out);
void map_close(struct map *map);

const struct volume *map_volume(const struct map *map);
int64_t map_time_ms(const struct map *map);
/* The first stripe of the log that it does not include. */
uint32_t map_log_end(const struct map *map);

/* Visits the blocks in order, fetching leaves ahead. The visitor must not call the map. */
MUST_CHECK enum status map_each(struct map *map, struct range blocks, slot_visitor *visit,
                                void *context);
/* A fetcher for its slots' extents. The client's `find` and `source` are filled in here. */
struct fetcher *map_fetcher(struct map *map, struct fetcher_client client);

/* For a block that has been stored again. A slot_visitor. */
MUST_CHECK enum status map_set(void *map, uint32_t block, const struct slot *slot);
/* Has map_store() write the leaf again, changed or not. */
void map_touch(struct map *map, uint32_t leaf);
/* Adds the log's stripes and the leaves that have changed to the draft, and makes `instant`, which
 * is the one that the map was opened with, stand for all of it. */
MUST_CHECK enum status map_store(struct map *map, struct draft *draft, struct instant *instant);
