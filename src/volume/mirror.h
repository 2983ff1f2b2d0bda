/* A volume in service. It reads and writes the image, and threads of its own send the changes,
 * make checkpoints and rebuild what the image lacks. */
#pragma once

#include "src/volume/mirror_options.h"

struct mirror;

/* Opens the home for itself, and takes the volume over if the options say to make a new image. The
 * holder can start while the partners are away. Borrows what the options do. */
MUST_CHECK enum status mirror_open(const struct env *env, const char *home, const char *name,
                                   const struct mirror_options *options, struct mirror **out);

/* Returns true to end mirror_tend(). */
typedef bool mirror_watcher(void *context, const struct bulletin *bulletin);

/* Lends this thread for the housekeeping, until the watcher or the stop flag ends that. Fails if
 * the volume is taken over. `watch` may be NULL. */
MUST_CHECK enum status mirror_tend(struct mirror *mirror, mirror_watcher *watch, void *context);

enum mirror_drain {
    DRAIN_NOTHING,
    DRAIN_UNTIL_STOPPED, /* By the stop flag. */
    DRAIN_REGARDLESS,    /* For when the stop flag is what asks for the drain. */
};

/* Refuses further requests, and ends the threads. A drain sends the backlog first, and is ST_OK
 * only if the partners then have everything. */
MUST_CHECK enum status mirror_stop(struct mirror *mirror, enum mirror_drain drain);
/* After mirror_stop(), once no thread can make another request. */
void mirror_free(struct mirror *mirror);

/* Requests, from any number of threads. They lie within the volume, and none has a size of 0. */
const struct geometry *mirror_geometry(const struct mirror *mirror);
MUST_CHECK enum status mirror_read(struct mirror *mirror, uint64_t offset, size_t size,
                                   uint8_t *out);
MUST_CHECK enum status mirror_write(struct mirror *mirror, uint64_t offset, struct bytes data);
MUST_CHECK enum status mirror_zero(struct mirror *mirror, uint64_t offset, uint64_t size,
                                   bool may_punch);
/* For all writes that have returned. What that promises depends on the mode. */
MUST_CHECK enum status mirror_flush(struct mirror *mirror);
/* Where the stretch that starts at `offset` ends, and whether it is known to be zeros. */
MUST_CHECK enum status mirror_stretch(struct mirror *mirror, uint64_t offset, uint64_t *end,
                                      bool *is_hole);
