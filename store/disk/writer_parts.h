/* What the writer's window and its flights share. */
#pragma once

#include "store/disk/writer.h"

struct flight {
    struct writer *writer;
    struct stripe stripe;
    struct buffer note;
    bool reserve, placed;
    uint32_t acknowledged;
    struct shared *blocks[POSITIONS_MAX];
    struct seat *carrier[POSITIONS_MAX]; /* Who has the position on its way, if anyone. */
    struct seat **tried;                 /* Who has or may have a block, or has refused one. */
    size_t tried_count, sends;
    struct failure refusal;
    struct flight *next;
};

struct writer {
    struct circle *circle;
    struct shape shape;
    struct version version;
    struct tenant tenant;
    bool fenced, rotates, thorough;
    uint32_t next_number;
    size_t window;
    writer_listener *placed;
    void *context;

    struct flight *flights;
    struct spares spares;
    double pace_rate; /* That of the w-th fastest partner. */
    struct failure failure;
    uint64_t bytes_sent, incomplete;
};

/* Sends what can be sent now, and tells the listener once the quorum is reached. It fails when
 * nothing is on its way any more and the quorum is out of reach. */
MUST_CHECK enum status flight_advance(struct flight *flight);
/* It has its quorum, and no partner that is waited for has a block on its way. */
bool flight_is_over(const struct flight *flight);
void flight_free(struct flight *flight);
