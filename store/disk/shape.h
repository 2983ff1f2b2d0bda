/* The shape of new stripes, from the settings and the size of the circle. */
#pragma once

#include "proto/address.h"
#include "store/disk/settings.h"

struct shape {
    uint8_t data;   /* k */
    uint8_t parity; /* m */
    uint8_t quorum; /* w */
};

static inline unsigned shape_width(const struct shape *shape)
{
    return (unsigned)shape->data + shape->parity;
}

void shape_write(struct buffer *out, const struct shape *shape);
struct shape shape_read(struct cursor *in);

struct shape shape_default(size_t partners);
/* ST_USAGE if the settings contradict each other, whatever the circle. */
MUST_CHECK enum status shape_check_settings(const struct settings *settings);
/* `partners` give us space and are staying; `leaving` are being replaced.
 * ST_NO_QUORUM if there are none, and ST_USAGE if the settings ask for more than there are. */
MUST_CHECK enum status shape_choose(const struct settings *settings, size_t partners,
                                    size_t leaving, struct shape *out);
