/* Opens folders by path, however long, following no link in the part that is not trusted. It holds
 * two descriptors whatever the depth. Each thread has its own. */
#pragma once

#include "base/bytes.h"

/* Zeroed means that it holds nothing. */
struct beneath {
    bool has_base, has_folder;
    int base, folder;
    struct buffer base_path, path;
};

/* Opens `path`, whose first `trusted` bytes end a component and may pass through links. Returns a
 * descriptor for the *at() calls, valid until the next call, or -1 with errno. */
int beneath_open(struct beneath *beneath, struct bytes path, size_t trusted);
void beneath_free(struct beneath *beneath);
