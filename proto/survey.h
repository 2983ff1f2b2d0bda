/* A partner's answer to "what do you hold for us?": terms, use, roots and inventory. */
#pragma once

#include "proto/message.h"

enum {
    /* Superseded roots that are kept and listed whatever the hold, in case a catalog is lost. */
    ROOTS_SPARE = 4,
    SURVEY_ROOTS_MAX = ROOT_HEADS_MAX + ROOTS_SPARE,
    SURVEY_SWATHS_MAX = 8192,
    SURVEY_DAMAGED_MAX = 256,
};

/* Times are by the host's clock. */
struct root_listing {
    struct root_id id;
    int64_t arrived_ms;
    bool newest; /* No other root there supersedes it. */
};

struct usage {
    uint64_t quota_bytes;
    uint64_t stored_bytes;
    uint64_t held_bytes; /* Deleted, and still counted against the quota. */
    uint64_t free_bytes; /* For blocks without PUT_RESERVE. The host's disk may limit it. */
    int64_t hold_ms;
    int64_t frees_in_ms; /* Until all that is on hold now has gone. */
};

void usage_write(struct buffer *out, const struct usage *usage);
struct usage usage_read(struct cursor *in);

struct survey {
    int64_t clock_ms;
    struct usage usage;
    size_t root_count;
    struct root_listing roots[SURVEY_ROOTS_MAX];

    bool afresh;          /* The swaths replace all that was known, not only their namesakes. */
    bool more;            /* Ask again from `mark` for the rest. */
    struct mark mark;     /* What the swaths bring the asker up to. */
    uint64_t digest;      /* Of the whole inventory, which exposes a rolled-back shelf. */
    struct bytes swaths;  /* Borrowed. */
    struct bytes damaged; /* Swaths, borrowed: blocks that are there and failed the host's scrub. */
};

void survey_encode(const struct survey *survey, struct buffer *out);
MUST_CHECK enum status survey_decode(struct bytes body, struct survey *out);
