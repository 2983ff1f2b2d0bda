/* How a volume is to be served, by name, so that the command line and the plugin read it alike. */
#pragma once

#include "src/snapshot/flags.h"
#include "src/volume/station.h"

/* Paths may be NULL, and are borrowed. */
struct mirror_options {
    enum mirror_mode mode;
    uint64_t backlog_bytes; /* The most that a flush in `semi` mode leaves. */
    int64_t wait_ms;        /* For partners that are away, before a request fails. */
    bool degrades;          /* A flush then succeeds all the same. */

    const char *image, *spare;
    bool rebuilds;     /* Over what the image has now. */
    bool trusts_image; /* However little it has in common with the volume. */
    bool accepts_loss;
    bool in_address_order;

    const char *cache;
    uint64_t cache_bytes;
    bool seeds; /* It may be the first copy that is being made. */
};

extern const struct flag mirror_flags[];

struct mirror_options mirror_options_default(void);
/* Fails with ST_USAGE. A flag that takes no value is given "true" or "false". */
MUST_CHECK enum status mirror_flag_set(struct mirror_options *options, const char *name,
                                       const char *value);
/* ST_USAGE if they contradict each other. */
MUST_CHECK enum status mirror_options_check(const struct mirror_options *options);
const char *mirror_mode_name(enum mirror_mode mode);
