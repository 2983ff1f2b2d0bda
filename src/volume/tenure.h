/* The right to write a volume: taking it, making checkpoints under it, and giving it up.
 * One thread at a time. */
#pragma once

#include "src/volume/station.h"

/* A place in a volume's log: all before it has been placed, and ends with a whole batch. */
struct log_mark {
    struct version version;
    uint32_t end;
};

/* Does a map of `volume` that reaches `end` in its log include the mark, as far as can be told? */
bool log_mark_is_within(const struct log_mark *mark, const struct volume *volume, uint32_t end);

/* ST_CONFLICT, with what to run, unless the volume is still this station's. */
MUST_CHECK enum status tenure_check(const struct station *station, const struct volume *volume);

struct tenure_claim {
    bool takes_over;        /* From whoever holds it. Otherwise it must be the station's. */
    bool accepts_loss;      /* Of last writes that cannot be read now. */
    bool stays_closed;      /* Nothing will be written under it. */
    bool needs_closed;      /* ST_DENIED if its holder has not stopped. */
    struct log_mark placed; /* If the partners no longer have this, the image becomes suspect. */
    bool is_exact;          /* Nothing after that mark was acknowledged. */
    struct volume volume;   /* The result. */
};

/* Raises the epoch, so that no earlier writer can add to the log, and makes all that those placed
 * the new checkpoint. If it takes over, the caller then has the station hold it. */
MUST_CHECK enum status tenure_claim(struct disk *disk, struct station *station,
                                    struct tenure_claim *claim);

struct tenure_report {
    struct log_mark placed;
    const struct heat *heat;
    bool closes; /* The writer has stopped with all placed, so the first copy is complete too. */
};

/* Takes the log into the checkpoint, up to `placed` at least. ST_CONFLICT if the volume is no
 * longer the station's. */
MUST_CHECK enum status tenure_checkpoint(struct disk *disk, struct station *station,
                                         const struct tenure_report *report);
