/* A partner as this process sees it: its terms, what it holds, and how it is keeping up. */
#pragma once

#include "store/disk/report.h"
#include "store/partner/partner.h"

enum presence {
    PRESENCE_UNKNOWN, /* It has not answered this process yet. */
    PRESENCE_ONLINE,
    PRESENCE_OFFLINE,
};

/* A survey that is under way. */
struct inquiry {
    bool open, again;
    bool afresh; /* `collected` is the whole inventory, and not the changes. */
    unsigned pages;
    int64_t asked_us, asked_ms;
    struct mark mark;
    struct inventory collected;
};

/* Times that end in _us are by the steady clock. */
struct seat {
    struct member member;
    struct partner *partner;
    struct shipment *shipment; /* Not NULL while its blocks go to a disk. */
    bool carried;              /* It is a copy of a shelf on a disk, here only to be read. */
    struct report report;
    enum presence presence;
    char why_dropped[REPLY_TEXT_MAX + 1]; /* The last time, even if it has come back since. */
    size_t root_count;                    /* From its last survey in this process. */
    struct root_listing roots[SURVEY_ROOTS_MAX];
    int64_t clock_lag_ms; /* How far its clock is behind ours. */
    struct root_set damaged_roots;
    bool took_root;       /* It has acknowledged the last that this process published. */
    struct version fence; /* The last that this process has had it heed, and when. */
    int64_t fenced_us;

    struct inquiry inquiry;
    int64_t settled_us; /* When the last survey that has ended, either way, was sent. */
    int64_t retry_us;   /* When to call again while it is offline. */
    int64_t hope_us;    /* Until then its return is worth waiting for. */

    size_t busy;           /* Calls outstanding. */
    uint64_t queued_bytes; /* That they will move. */
    int64_t progress_us;   /* Its last reply, or when it last became busy. */
    int64_t latency_us;    /* Its quickest reply, or 0. */
    bool measured;         /* Its pace has changed in this process. */

    double due;      /* Placement: the lowest are next. */
    int position;    /* Placement: the one that it took last, or -1. */
    bool refuses;    /* The cleaner has had a block refused there. */
    uint64_t faults; /* Blocks that this process found damaged or missing there. */
};

const char *seat_name(const struct seat *seat);
uint64_t seat_quota(const struct seat *seat);
/* It stays, and gives us space. */
bool seat_is_giver(const struct seat *seat);
/* It also answers now. */
bool seat_is_online_giver(const struct seat *seat);
/* A giver, or one that is leaving: a writer that has not heard of that still sends it blocks. */
bool seat_may_hold_blocks(const struct seat *seat);
/* It may have something of ours, and has an address. */
bool seat_is_callable(const struct seat *seat);
/* It has not answered, and may yet. */
bool seat_is_hoped_for(const struct seat *seat, int64_t now_us);
/* How much more it takes, with or without the part of the quota that is kept in reserve. */
uint64_t seat_room(const struct seat *seat, bool reserve);
/* The positions of the stripe that it holds, as far as we know intact. */
uint32_t seat_sound_positions(const struct seat *seat, const struct stripe_id *stripe);
/* Of those, the ones that it has itself reported, and not only a disk on its way there. */
uint32_t seat_reported_positions(const struct seat *seat, const struct stripe_id *stripe);

/* Bytes a second, or 0 if that has not been measured. */
double seat_rate(const struct seat *seat, enum direction direction);
/* The share of recent pings that it has answered: above 0, and at most 1. */
double seat_availability(const struct seat *seat);
/* How long it has been busy without a reply. */
int64_t seat_quiet_us(const struct seat *seat, int64_t now_us);

/* Account for a call that will move `bytes`, and then for its reply. */
void seat_note_sent(struct seat *seat, size_t bytes, int64_t now_us);
void seat_note_reply(struct seat *seat, const struct call *call, int64_t sent_us, size_t bytes);
void seat_note_ping(struct seat *seat, bool answered);
