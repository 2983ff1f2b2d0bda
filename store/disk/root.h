/* The small encrypted record, copied whole to every partner, from which all else is found. */
#pragma once

#include "store/disk/segment.h"

/* Zeroed means empty. */
struct root {
    uint64_t sequence; /* Above that of every root that its writer knew. */
    int64_t time_ms;   /* By its writer's clock; for people only. */
    struct root_set parents;
    uint8_t quorum; /* How many partners had to take the last commit. */
    struct log log;
    struct roster roster;
    char *settings; /* The text of kith.conf. */
};

void root_free(struct root *root);
MUST_CHECK enum status root_seal(const struct home *home, const struct root *root,
                                 struct buffer *out);
/* ST_CORRUPT if it is not ours, and ST_MALFORMED if it is ours and we cannot read it. */
MUST_CHECK enum status root_unseal(const struct home *home, struct bytes sealed, struct root *out);
