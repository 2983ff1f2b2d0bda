/* Counting, fading and storing the use of zones. */
#include "src/volume/heat.h"

#include "base/memory.h"

#include <stdlib.h>

enum {
    READS_PER_WRITE_LEAST = 2
};

struct heat heat_new(const struct geometry *geometry)
{
    return (struct heat){memory_zeroed(geometry->zones, sizeof(struct zone_heat)), geometry->zones};
}

void heat_free(struct heat *heat)
{
    free(heat->zones);
    *heat = (struct heat){0};
}

void heat_copy(struct heat *to, const struct heat *from)
{
    free(to->zones);
    *to = (struct heat){memory_copy(from->zones, from->count * sizeof *from->zones), from->count};
}

/* Rounding up keeps a zone that has been used apart from those that never were. */
static void fade(struct heat *heat)
{
    for (struct zone_heat *zone = heat->zones; zone < heat->zones + heat->count; zone++) {
        zone->reads -= zone->reads / 2;
        zone->writes -= zone->writes / 2;
    }
}

void heat_note(struct heat *heat, const struct geometry *geometry, struct range blocks,
               bool written)
{
    for (uint32_t zone = blocks.first / geometry->zone_blocks;
         zone * geometry->zone_blocks < blocks.end; zone++) {
        uint16_t *count = written ? &heat->zones[zone].writes : &heat->zones[zone].reads;

        if (*count == UINT16_MAX)
            fade(heat);
        ++*count;
    }
}

uint32_t heat_of(const struct heat *heat, uint32_t zone)
{
    return (uint32_t)heat->zones[zone].reads + heat->zones[zone].writes;
}

bool heat_is_mostly_read(const struct heat *heat, uint32_t zone)
{
    const struct zone_heat *counts = &heat->zones[zone];

    return counts->reads > 0 && counts->reads >= READS_PER_WRITE_LEAST * counts->writes;
}

void heat_write(struct buffer *out, const struct heat *heat)
{
    for (uint32_t zone = 0; zone < heat->count; zone++) {
        buffer_varint(out, heat->zones[zone].reads);
        buffer_varint(out, heat->zones[zone].writes);
    }
}

void heat_read(struct cursor *in, struct heat *out)
{
    for (uint32_t zone = 0; zone < out->count; zone++) {
        out->zones[zone].reads = (uint16_t)cursor_varint(in, UINT16_MAX);
        out->zones[zone].writes = (uint16_t)cursor_varint(in, UINT16_MAX);
    }
}
