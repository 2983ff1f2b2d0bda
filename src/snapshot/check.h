/* `kith check`: inspects the stripes, and says which snapshots and files any damage touches. */
#pragma once

#include "cleaner/inspection.h"
#include "src/snapshot/snapshot.h"

enum harm {
    HARM_WEAKENED, /* It can be restored, with less margin than it should have. */
    HARM_LOST,
};

struct check_listener {
    void *context;
    void (*harmed)(void *context, const struct snapshot *snapshot, const char *path,
                   enum harm harm);
};

struct check_result {
    struct inspection inspection;
    uint64_t snapshots, snapshots_weakened, snapshots_lost;
};

/* Damage is no failure. `out` starts zeroed, and its inspection is to be freed in any case. */
MUST_CHECK enum status check(struct disk *disk, const struct inspection_options *options,
                             const struct check_listener *listener, struct check_result *out);
bool check_found_damage(const struct check_result *result);
