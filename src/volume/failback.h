/* Bringing this machine's stale image up to date, and taking the volume back. */
#pragma once

#include "src/snapshot/observer.h"
#include "store/disk/disk.h"

enum failback_method {
    FAILBACK_BEST,    /* By bitmap if that can be trusted, and otherwise by comparing. */
    FAILBACK_BITMAP,  /* Reads only the blocks that were written here and not sent. */
    FAILBACK_COMPARE, /* Reads them all. */
    FAILBACK_FULL,    /* Fetches them all. */
};

struct failback_options {
    enum failback_method method;
    const char *image; /* May be NULL. */
    bool forces;       /* Does not wait for the other machine to stop. */
    bool accepts_loss;
};

struct failback_result {
    bool was_ours; /* There was nothing to do. */
    enum failback_method method;
    unsigned passes;
    uint64_t blocks_fetched, bytes_fetched, blocks_read, blocks_saved;
    char *saved_in; /* NULL if none were. The caller frees it, whatever the outcome. */
};

const char *failback_method_name(enum failback_method method);
MUST_CHECK enum status failback_method_parse(const char *text, enum failback_method *out);

/* Follows the other machine's writes until that has stopped. After an interruption the image is a
 * mixture, and cannot be served until this has been run to its end. */
MUST_CHECK enum status failback(struct disk *disk, const char *name,
                                const struct failback_options *options,
                                const struct observer *observer, struct failback_result *out);
