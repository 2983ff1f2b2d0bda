/* Reads many small extents in few requests, a window of them at a time. Those that lie close
 * together in a stripe are fetched as one. One thread at a time. */
#pragma once

#include "src/volume/slot.h"

struct want {
    struct slot slot; /* The fetcher looks only at the extent, which is not empty. */
    uint32_t number;  /* The caller's to use. */
};

/* Zeroed means empty. */
struct wants {
    struct want *items;
    size_t count;
};

void wants_add(struct wants *wants, uint32_t number, const struct slot *slot);
void wants_free(struct wants *wants);

struct fetcher_client {
    /* ST_MISSING if there is no such stripe. */
    enum status (*find)(void *source, const struct stripe_id *id, struct stripe *out);
    void *source;
    /* Called once for each want, with its bytes or with the reason why they cannot be had. Anything
     * but ST_OK ends the fetcher's work. It must not call the fetcher. */
    enum status (*deliver)(void *context, const struct want *want, enum status outcome,
                           struct bytes stored);
    void *context;
};

struct fetcher;

struct fetcher *fetcher_new(struct disk *disk, const struct fetcher_client *client);
/* Drops what has not been delivered. */
void fetcher_free(struct fetcher *fetcher);

/* Each empties `wants`. The second starts them at once, whatever the window. */
void fetcher_queue(struct fetcher *fetcher, struct wants *wants);
MUST_CHECK enum status fetcher_rush(struct fetcher *fetcher, struct wants *wants);
/* Has wants that it has not started. */
bool fetcher_has_queue(const struct fetcher *fetcher);
bool fetcher_is_idle(const struct fetcher *fetcher);

/* Starts what fits the window, waits a moment for replies, and delivers what has come. */
MUST_CHECK enum status fetcher_step(struct fetcher *fetcher, size_t window_bytes);
/* Queues the wants, and steps with a wide window until all is delivered. */
MUST_CHECK enum status fetcher_run(struct fetcher *fetcher, struct wants *wants);
