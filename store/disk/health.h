/* How safe the logical disk is, from local knowledge alone. */
#pragma once

#include "base/units.h"
#include "proto/survey.h"
#include "store/disk/disk.h"

/* A stripe's margin is from -1, for an unreadable one, up. Tables by margin start there. */
enum {
    MARGINS = POSITIONS_MAX + 1
};

/* A capacity of this or more stands for partners that set no limit. */
#define CAPACITY_UNLIMITED (SIZE_BYTES_MAX / POSITIONS_MAX)

struct partner_health {
    const struct member *member; /* In the home's roster. */
    bool online;                 /* When it was last called. */
    bool past_grace;
    int64_t seen_ms, away_since_ms;
    char why_away[REPLY_TEXT_MAX + 1];
    struct usage usage; /* The quota of a folder without one is what its disk can take. */
    uint64_t damaged_blocks;
    double availability, weight;       /* The weights of those that give us space add up to 1. */
    double upload_rate, download_rate; /* Bytes a second; 0 if not measured. */
    uint64_t blocks[MARGINS];          /* How many of each of the health's `margins` it holds. */
};

struct health {
    /* Partners, any of them, that can be lost. -1 if something is unreadable already. */
    int survives;
    uint64_t stripes, complete, incomplete, unreadable;
    uint64_t margins[MARGINS]; /* Stripes. */
    uint64_t homeless;         /* Incomplete, and no partner that lacks the stripe has room. */
    unsigned widest;           /* The most partners that any of those needs. */
    uint64_t used_bytes, capacity_bytes;
    double restore_rate;

    struct shape shape; /* Of new stripes; zeros if `shape_problem` has something to say. */
    struct failure shape_problem;
    size_t givers;
    struct partner_health *partners;
    size_t partner_count;
};

/* Calls nobody. Free `out` in any case. */
MUST_CHECK enum status health_assess(struct disk *disk, struct health *out);
void health_free(struct health *health);
