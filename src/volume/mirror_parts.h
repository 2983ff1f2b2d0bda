/* The inside of a mirror, which these share: the threads that make requests, the sender, the
 * keeper, the rebuilder, and the thread that tends it.
 *
 * Two things keep them apart. The lock guards the fields, and is not held over the network or while
 * the image is synced. A span guards blocks of the image, and is taken with the lock held. Nobody
 * waits for anything else while holding a span, or takes a second. */
#pragma once

#include "src/volume/backlog.h"
#include "src/volume/flash.h"
#include "src/volume/mirror.h"
#include "src/volume/mover.h"
#include "src/volume/replica.h"

#include <pthread.h>

/* The most that the mirror's own threads read or write at once. */
#define RUN_BYTES_MAX (1 * MIB)
/* In the station, from when blocks are spoiled until they are written again or the user knows. */
#define SPOILED_LIST "lost.txt"

struct span {
    struct range blocks;
    bool is_exclusive;
    struct span *next;
};

/* Blocks that a request is waiting for. */
struct demand {
    struct range blocks;
    struct demand *next;
};

/* A thread of the mirror's, with its own view of the partners. */
struct worker {
    struct env env;
    /* Interrupts its thread. Work on the caller's thread heeds the process's flag instead. */
    atomic_bool stop;
    bool quits; /* For good. The keeper is also stopped for one turn, to let a claim go first. */
    struct home *home;
    struct disk *disk; /* Changes only with the lock held. */
    pthread_cond_t called;
    pthread_t thread;
    bool is_running;
};

struct mirror {
    const struct env *env;
    struct mirror_options options;
    char *home_path;
    struct geometry geometry;
    struct flash *flash; /* May be NULL. */
    struct worker sender, keeper, rebuilder;
    pthread_mutex_t tidying; /* Taken before the lock. */

    pthread_mutex_t lock;
    pthread_cond_t changed; /* For requests. */
    pthread_cond_t span_dropped;
    struct span *spans;     /* In the order in which they were asked for. */
    struct replica replica; /* Its image is replaced only under a span over all of it. */
    unsigned generation;    /* Rises when that happens. */
    struct backlog backlog;
    struct heat heat;
    uint64_t syncs_begun, syncs_ended; /* Of the image. */
    uint64_t requests_ever;
    unsigned requests;
    bool is_stopping, is_draining;
    struct failure end; /* Why no more can be written. */

    /* Sending. */
    struct tenure_claim claim; /* Its volume is there until the sender has taken it up. */
    uint64_t hurry;            /* Someone is waiting for this ticket. */
    bool is_degraded, must_claim, sender_sleeps, sender_has_ended;
    struct failure outage; /* Why nothing can be sent, if so. */
    struct log_mark placed;
    uint64_t logged_bytes, logged_stripes; /* Ever, up to the last batch. */
    uint64_t thin_batches;                 /* Ever: those that some partner missed. */
    int64_t safe_ms;

    /* Rebuilding. */
    /* Images that have been given up, and may still have good blocks: at the start, and since. */
    struct image former, failed;
    bool has_tried_spare;
    bool rebuilds_all; /* And not only what is asked for. */
    struct demand *demands;
    uint64_t demands_ever;
    int64_t troubled_ms; /* When a block last could not be had, by the steady clock. */
    struct failure trouble;
    struct bitset hopeless;       /* Absent, and beyond repair with the partners. */
    struct bitset spoiled;        /* Their last writes went with the image. */
    uint64_t losses, losses_told; /* Such blocks: ever, and when a flush last said so. */
    /* `gains` rises when a power cut would make a block absent again. Until `gains_durable` has
     * caught up, a flush must tidy as well. */
    uint64_t gains, gains_durable;
};

/* mirror.c. These are called with the lock held, and may release it for a while. */
void mirror_wait(struct mirror *mirror, pthread_cond_t *condition, int64_t most_ms);
void span_take(struct mirror *mirror, struct span *span, struct range blocks, bool is_exclusive);
void span_drop(struct mirror *mirror, const struct span *span);
uint32_t mirror_count_absent(const struct mirror *mirror, struct range blocks);

/* The first two need no lock, and the others take it. */
const char *mirror_name(const struct mirror *mirror);
struct range mirror_all(const struct mirror *mirror);
/* Opens the worker's home and disk, unless they are open. */
MUST_CHECK enum status worker_connect(struct mirror *mirror, struct worker *worker);
/* If `why` is ST_CACHE, it also discards the home's cache. */
void worker_disconnect(struct mirror *mirror, struct worker *worker, enum status why);
/* Ends the service, because the volume has been taken over or removed. */
void mirror_depose(struct mirror *mirror, enum status why);

/* startup.c: chooses the image, and makes the first claim if the partners are there. */
MUST_CHECK enum status mirror_start_up(struct mirror *mirror, const char *name);

/* tidying.c. All but the last are called with the lock held. */
/* Sees that nothing else has changed the image. */
MUST_CHECK enum status mirror_watch_image(struct mirror *mirror);
/* The same, and then readies the change bitmap. Call it before each write to the image. */
MUST_CHECK enum status mirror_stir(struct mirror *mirror);
/* Puts the image's stamp on record, unless it is being written. */
MUST_CHECK enum status mirror_rest(struct mirror *mirror);
MUST_CHECK enum status mirror_sync_image(struct mirror *mirror);
/* Has every block compared with what the partners have. */
MUST_CHECK enum status mirror_mark_all(struct mirror *mirror);
/* The same after a new claim, which keeps what they have. `why` is what ails the image. */
MUST_CHECK enum status mirror_suspect(struct mirror *mirror, const char *why);
/* Syncs the image and the change bitmap, and clears what marks it can. */
MUST_CHECK enum status mirror_tidy(struct mirror *mirror);

/* spare.c. With the lock held and no span, after the image of that generation has given `outcome`:
 * true if the step is worth repeating, because there is another image now. */
bool mirror_survive(struct mirror *mirror, unsigned generation, enum status outcome);
/* Takes the lock itself. ST_MISSING if some of the blocks are absent. */
MUST_CHECK enum status mirror_read_present(struct mirror *mirror, struct range blocks,
                                           uint8_t *out);

/* reconcile.c: on the sender's thread, after each claim. */
MUST_CHECK enum status mirror_reconcile(struct mirror *mirror, const struct volume *volume);

/* Each thread's argument is the mirror. */
void *sender_run(void *argument);
/* With the lock held: there are new writes, or someone is waiting for all those so far. */
void sender_nudge(struct mirror *mirror);
void sender_hurry(struct mirror *mirror);
void *keeper_run(void *argument);
/* The last checkpoint, once the other threads have ended. */
MUST_CHECK enum status keeper_finish(struct mirror *mirror);
void *rebuilder_run(void *argument);
/* With the lock held and no span: waits until the image has these blocks. */
MUST_CHECK enum status rebuilder_await(struct mirror *mirror, struct range blocks);
