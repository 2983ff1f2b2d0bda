/* A spare is a buffer whose only holder is the list. */
#include "base/spares.h"

#include "base/memory.h"

#include <stdatomic.h>
#include <stdlib.h>

#define SPARE_BYTES_MIN (256 * KIB)

struct shared *spares_take(struct spares *spares, size_t size)
{
    size_t found = 0;

    if (!spares || size < SPARE_BYTES_MIN)
        return shared_new(size);
    if (size > spares->capacity) {
        spares_free(spares);
        spares->capacity = size + size / 8;
    }
    while (found < spares->count && atomic_load(&spares->all[found]->holders) > 1)
        found++;
    if (found == spares->count) {
        spares->all = memory_grow(spares->all, spares->count, sizeof(struct shared *));
        spares->all[spares->count++] = shared_new(spares->capacity);
    }
    spares->all[found]->size = size;
    return shared_hold(spares->all[found]);
}

void spares_free(struct spares *spares)
{
    while (spares->count)
        shared_release(spares->all[--spares->count]);
    free(spares->all);
    spares->all = NULL;
}
