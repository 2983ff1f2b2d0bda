/* How often each zone of a volume has been read and written. When a count gets high all are
 * halved, so old use fades. */
#pragma once

#include "src/volume/geometry.h"

struct zone_heat {
    uint16_t reads, writes;
};

/* Zeroed means that there are no zones. */
struct heat {
    struct zone_heat *zones;
    uint32_t count;
};

struct heat heat_new(const struct geometry *geometry);
void heat_free(struct heat *heat);
void heat_copy(struct heat *to, const struct heat *from);
void heat_note(struct heat *heat, const struct geometry *geometry, struct range blocks,
               bool written);
uint32_t heat_of(const struct heat *heat, uint32_t zone);
bool heat_is_mostly_read(const struct heat *heat, uint32_t zone);

void heat_write(struct buffer *out, const struct heat *heat);
/* Into one that heat_new() has made. */
void heat_read(struct cursor *in, struct heat *out);
