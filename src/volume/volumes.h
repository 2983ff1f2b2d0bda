/* Adding, listing, compacting and removing volumes, whether they are being served or not. */
#pragma once

#include "src/snapshot/observer.h"
#include "src/volume/compaction.h"
#include "src/volume/history.h"

/* Returns when the first copy is placed. After an interruption it goes on where it stopped. With 0
 * for `block_bytes`, it takes the default. */
MUST_CHECK enum status volumes_add(struct disk *disk, const char *name, const char *image,
                                   uint64_t block_bytes, const struct observer *observer,
                                   struct geometry *out);

/* Runs the mirror unserved until the partners have all of the image. `observer` may be NULL. */
MUST_CHECK enum status volumes_send_image(struct disk *disk, const struct volume *volume,
                                          const struct observer *observer);

enum volume_state {
    VOLUME_UNFINISHED, /* Its first copy is not complete. */
    VOLUME_ELSEWHERE,  /* Another machine holds it, and there is no image here. */
    VOLUME_STALE,      /* The same, and the image here needs a failback. */
    VOLUME_STOPPED,
    VOLUME_SERVING,
};

struct volume_report {
    const struct volume *volume;
    enum volume_state state;
    const char *image;        /* Empty if there is none here. */
    struct bulletin bulletin; /* Unless it is being served, only the backlog and what is absent. */
    size_t snapshots;
};

typedef void volume_reporter(void *context, const struct volume_report *report);

/* volumes_report() answers at once, from local knowledge. volumes_list() first asks the partners,
 * and whoever serves each volume. */
MUST_CHECK enum status volumes_report(struct disk *disk, volume_reporter *report, void *context);
MUST_CHECK enum status volumes_list(struct disk *disk, volume_reporter *report, void *context);
const char *volume_state_name(enum volume_state state);

/* ST_CONFLICT unless this machine holds the volume. */
MUST_CHECK enum status volumes_compact(struct disk *disk, const char *name,
                                       struct compaction_totals *out);
/* Leaves the image. Without `forces`, refuses one that has snapshots or no current image here. */
MUST_CHECK enum status volumes_remove(struct disk *disk, const char *name, bool forces);
