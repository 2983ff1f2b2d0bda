/* Large shared buffers of about one size, used again once all others have let go of them. Freeing
 * and allocating them instead leaves holes in the heap, which small things then split. */
#pragma once

#include "base/bytes.h"

/* Zeroed means empty. For one thread, though any may hold the buffers. */
struct spares {
    size_t capacity; /* Of each. It only grows. */
    struct shared **all;
    size_t count;
};

/* As shared_new(), which it is for a small size, and without `spares`. */
struct shared *spares_take(struct spares *spares, size_t size);
void spares_free(struct spares *spares);
