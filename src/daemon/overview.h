/* The answer to "am I safe?", and all else that `kith status` shows. From local knowledge. */
#pragma once

#include "src/daemon/job_log.h"
#include "store/disk/health.h"
#include "store/disk/kit.h"

enum safety {
    SAFETY_NONE, /* Nothing is backed up yet. */
    SAFETY_SAFE,
    SAFETY_ATTENTION,
    SAFETY_AT_RISK,
};

const char *safety_name(enum safety safety);

/* What a piece of advice is about. Zeroed for one that needs nothing of the user. */
struct concern {
    char topic[32];
    char subject[NAME_BYTES_MAX + 1]; /* A partner or a job, or empty. */
    char warning_key[32];             /* Tells it from other warnings. Empty unless it is one. */
};

/* Zeroed means empty. */
struct overview {
    enum safety safety;
    char *headline;
    struct strings advice;    /* What the user should do or know, the most pressing first. */
    struct concern *concerns; /* For each piece of advice. */

    struct health health;
    struct usage *hosted; /* For each of the health's partners. */
    struct snapshots snapshots;
    size_t volumes;      /* Those that are whole. */
    int64_t complete_ms; /* The time of the newest complete snapshot, or 0. */
    int64_t drilled_ms;
    int64_t restore_seconds;
    struct kit_standing kit;
    struct jobs jobs;
    uint64_t shelf_free_bytes;
    bool daemon_runs;
};

/* Calls no partner. Free `out` whatever comes of it. */
MUST_CHECK enum status overview_take(struct disk *disk, struct overview *out);
void overview_free(struct overview *overview);
