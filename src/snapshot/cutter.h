/* Reads a long file or a stream, cuts it into chunks, hashes them on all cores and packs them. */
#pragma once

#include "src/snapshot/braid.h"

struct cutter;

/* Told of bytes as they are dealt with. A failure ends the work. */
typedef enum status cutter_listener(void *context, uint64_t bytes);

struct cutter *cutter_new(struct disk *disk, struct packer *packer, struct pool *pool,
                          cutter_listener *listen, void *context);
void cutter_free(struct cutter *cutter);

struct cut {
    struct piece content;
    int error; /* errno, if the source could not be read. Then there is no content. */
};

/* Up to `size` bytes. With `sparse`, large holes are not read. */
MUST_CHECK enum status cutter_take_file(struct cutter *cutter, int fd, uint64_t size, bool sparse,
                                        struct cut *out);
MUST_CHECK enum status cutter_take_stream(struct cutter *cutter, int fd, struct cut *out);
