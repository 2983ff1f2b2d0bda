/* The file or block device that holds a volume on this machine. Any thread may use it, but nothing
 * here keeps two from the same blocks.
 *
 * A full disk is ST_FULL. ST_IO means that the image has failed or has been cut short. */
#pragma once

#include "base/env.h"
#include "src/volume/geometry.h"

/* Zeroed means none. */
struct image {
    const struct env *env;
    char *path; /* Absolute. */
    int fd;
    uint64_t bytes;
    bool is_device;
    bool had_name; /* A file that had one when it was opened. */
};

/* Locks it against other Kith processes, and a device against being mounted. ST_MISSING if there is
 * none, and ST_USAGE if it is in use or no image. */
MUST_CHECK enum status image_open(const struct env *env, const char *path, struct image *out);
/* Makes a sparse file that only we can read. */
MUST_CHECK enum status image_create(const struct env *env, const char *path, uint64_t bytes,
                                    struct image *out);
void image_close(struct image *image);
/* Makes a file that long. A device has to be at least as long, and only that much is used. */
MUST_CHECK enum status image_fit(struct image *image, uint64_t bytes);

/* ST_IO if it has been cut short. */
MUST_CHECK enum status image_check(const struct image *image);
/* Also if it has been removed. Asking that before each write would slow a mirror measurably. */
MUST_CHECK enum status image_check_closely(const struct image *image);
MUST_CHECK enum status image_read(const struct image *image, uint64_t offset, size_t size,
                                  uint8_t *out);
MUST_CHECK enum status image_write(const struct image *image, uint64_t offset, struct bytes data);
/* With `may_punch`, it gives the space back where it can. */
MUST_CHECK enum status image_zero(const struct image *image, uint64_t offset, uint64_t size,
                                  bool may_punch);
MUST_CHECK enum status image_sync(const struct image *image);

/* The same in whole blocks. NULL `content` stands for zeros. */
MUST_CHECK enum status image_read_blocks(const struct image *image, const struct geometry *geometry,
                                         struct range blocks, uint8_t *out);
MUST_CHECK enum status image_write_blocks(const struct image *image,
                                          const struct geometry *geometry, struct range blocks,
                                          const uint8_t *content);

/* True only if the blocks are known to be zeros, without reading them. */
bool image_has_hole(const struct image *image, const struct geometry *geometry,
                    struct range blocks);
/* Where the stretch that starts at `offset` ends, and whether it is known to be a hole. */
uint64_t image_stretch(const struct image *image, uint64_t offset, bool *is_hole);
/* When a file was last changed in any way, in nanoseconds. 0 for a device, which does not tell. */
int64_t image_stamp(const struct image *image);
