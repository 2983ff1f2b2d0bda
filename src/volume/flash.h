/* The flash cache: copies of whole zones, each at its offset in a sparse file on a second disk.
 *
 * Nothing here is trusted. Whoever reads a block checks it against its hash, so the cache needs no
 * syncing and no invalidating, and no failure of it is an error. Any thread may read and write; one
 * at a time does the rest. */
#pragma once

#include "src/volume/volume.h"

struct flash;

/* With 0 for `most_bytes`, it takes up to half of the free space. If its disk cannot be used, this
 * warns and returns NULL. */
struct flash *flash_open(const struct env *env, const char *dir, uint64_t most_bytes,
                         const struct volume *volume);
void flash_close(struct flash *flash);
uint64_t flash_bytes(const struct flash *flash);

/* Each takes a NULL cache, which has nothing. */
bool flash_has(const struct flash *flash, uint32_t block);
bool flash_read(struct flash *flash, uint32_t block, uint8_t *out);
void flash_write(struct flash *flash, struct range blocks, const uint8_t *content);

/* Starts again, empty, if it has failed or its file has gone. False while that does not help. */
bool flash_recover(struct flash *flash);

typedef bool zone_test(void *context, uint32_t zone);

/* Finds the most read of the mostly read zones that it lacks, and makes room for it if it has a
 * better claim than another. Only zones that pass `may_move` come or go. False if there is none. */
bool flash_make_room(struct flash *flash, const struct heat *heat, zone_test *may_move,
                     void *context, uint32_t *zone);
/* After the zone's blocks have been written. */
void flash_admit(struct flash *flash, uint32_t zone);
