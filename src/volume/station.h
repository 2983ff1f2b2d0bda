/* What this machine has to do with one volume: a folder in the home that says where the image is
 * and whether we hold the volume, and through which other processes reach the one that serves it.
 * Any thread may use it. */
#pragma once

#include "src/volume/volume.h"

#include <limits.h>

#define STATIONS_FOLDER "volumes"

/* Zeroed means that there is no image here. */
struct binding {
    char image[PATH_MAX];
    struct holder holder; /* Nobody, once the volume is known to be another machine's. */
    uint32_t epoch;       /* The highest that this home has drawn. */
    bool is_partial;      /* A rebuild or failback has yet to fill the image. */
    bool is_suspect;      /* Any block of the image may differ from the partners'. */
};

enum mirror_mode {
    MIRROR_SYNC,
    MIRROR_SEMI,
    MIRROR_ASYNC,
};

/* Why writes are not reaching the partners (invariant 8). */
enum outage {
    OUTAGE_NONE,
    OUTAGE_AWAY,
    OUTAGE_FULL,
    OUTAGE_OTHER,
};

/* How the process that serves the volume is getting on. */
struct bulletin {
    enum mirror_mode mode;
    enum outage outage;
    bool is_degraded;
    uint64_t backlog_bytes; /* What a recovery would lack. */
    uint64_t absent_bytes;  /* What the image lacks. */
    uint64_t cached_bytes;
    int64_t safe_ms; /* The partners have all that was written before. 0 if that is not known. */
};

struct station;

/* Makes the folder if there is none. Borrows the home. */
MUST_CHECK enum status station_open(const struct home *home, const struct volume *volume,
                                    struct station **out);
void station_close(struct station *station);
/* Removes the folder. Spare images and saved writes stay, and the folder with them. */
MUST_CHECK enum status station_demolish(struct station *station);
const struct tenant *station_id(const struct station *station);
int station_dir(const struct station *station);
/* A path in the folder, for the caller to free. */
char *station_file(const struct station *station, const char *name);

/* Makes this process the one that uses the image, until it closes the station. ST_USAGE if another
 * is. Only that process may change the binding. */
MUST_CHECK enum status station_occupy(struct station *station);
/* By another process. */
bool station_is_occupied(const struct station *station);
/* Keeps this home's other processes and threads from revising the volume, until `fd` is closed. */
MUST_CHECK enum status station_lock_revisions(const struct station *station, const struct env *env,
                                              int *fd);

struct binding station_binding(const struct station *station);
bool station_is_holder(const struct station *station);
/* Reads the binding again. Opening and occupying do so too. */
MUST_CHECK enum status station_reload(struct station *station);

/* Each stores the change durably. */
MUST_CHECK enum status station_bind(struct station *station, const char *image, bool is_partial);
/* Gives up the volume and the image, before the change bitmap is replaced by another image's. */
MUST_CHECK enum status station_unbind(struct station *station);
/* NULL gives the volume up. */
MUST_CHECK enum status station_hold(struct station *station, const struct volume *volume);
MUST_CHECK enum status station_note_epoch(struct station *station, uint32_t epoch);
MUST_CHECK enum status station_note_suspect(struct station *station, bool is_suspect);
/* Around a restore onto the image, which leaves it suspect. Until the end, or until it is no longer
 * suspect, it is half restored. */
MUST_CHECK enum status station_begin_restoring(struct station *station);
MUST_CHECK enum status station_end_restoring(const struct station *station);
bool station_is_half_restored(const struct station *station);

void station_post(const struct station *station, const struct bulletin *bulletin);
/* Has the occupant, if there is one, post a fresh one, and waits a moment for that. The occupant
 * looks for the request before it gathers its figures, and posting withdraws it. */
void station_ask_for_bulletin(const struct station *station);
bool station_wants_bulletin(const struct station *station);
/* The last that was posted. False if there is none. */
bool station_read_bulletin(const struct station *station, struct bulletin *out);

/* Asks the occupant to place all that has been written so far, and waits. ST_MISSING if there is
 * none, or it has gone; ST_NO_QUORUM if it cannot reach the partners. */
MUST_CHECK enum status station_ask_to_settle(const struct station *station);
/* For the occupant: takes up a request, if there is one, and later says that it is done. */
bool station_take_request(const struct station *station);
void station_finish_request(const struct station *station);
