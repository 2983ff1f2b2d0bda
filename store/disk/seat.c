/* Questions about one partner, and the measuring of its pace. */
#include "store/disk/seat.h"

#include "base/memory.h"
#include "store/disk/shipment.h"

/* A pace remembers about this much time, so it follows a link that changes. */
#define PACE_MEMORY_SECONDS 20.0
/* A transfer smaller than this, on its own, measures latency and not rate. */
#define BULK_BYTES_MIN (32 * KIB)
/* About a month of the daemon's pings. */
#define PINGS_REMEMBERED 4096.0

const char *seat_name(const struct seat *seat)
{
    return seat->member.card.name;
}

uint64_t seat_quota(const struct seat *seat)
{
    bool it_decides = seat->member.card.kind == PARTNER_PEER && seat->report.asked_ms;

    return it_decides ? seat->report.usage.quota_bytes : seat->member.it_gives.space_bytes;
}

bool seat_is_giver(const struct seat *seat)
{
    return seat->member.standing == STANDING_ACTIVE && seat_may_hold_blocks(seat);
}

bool seat_may_hold_blocks(const struct seat *seat)
{
    return seat_is_callable(seat) && seat_quota(seat) > 0;
}

bool seat_is_online_giver(const struct seat *seat)
{
    return seat_is_giver(seat) && seat->presence == PRESENCE_ONLINE;
}

bool seat_is_callable(const struct seat *seat)
{
    return seat->member.standing <= STANDING_LEAVING && seat->member.card.routes.count > 0;
}

bool seat_is_hoped_for(const struct seat *seat, int64_t now_us)
{
    if (seat->presence == PRESENCE_UNKNOWN)
        return seat->inquiry.open;
    return seat->presence == PRESENCE_OFFLINE && seat_is_callable(seat) && now_us < seat->hope_us;
}

uint64_t seat_room(const struct seat *seat, bool reserve)
{
    const struct usage *usage = &seat->report.usage;
    uint64_t used = usage->stored_bytes + usage->held_bytes;
    uint64_t room =
        reserve ? usage->quota_bytes - MIN(used, usage->quota_bytes) : usage->free_bytes;

    return room - MIN(room, seat->queued_bytes);
}

uint32_t seat_sound_positions(const struct seat *seat, const struct stripe_id *stripe)
{
    uint32_t held = inventory_positions(&seat->report.held, stripe);

    return held ? held & ~inventory_positions(&seat->report.damaged, stripe) : 0;
}

uint32_t seat_reported_positions(const struct seat *seat, const struct stripe_id *stripe)
{
    uint32_t sound = seat_sound_positions(seat, stripe);

    return seat->shipment ? sound & inventory_positions(&seat->shipment->delivered, stripe) : sound;
}

double seat_rate(const struct seat *seat, enum direction direction)
{
    const struct pace *pace = &seat->report.pace[direction];

    return pace->bytes >= BULK_BYTES_MIN && pace->seconds > 0 ? pace->bytes / pace->seconds : 0;
}

/* A newcomer starts with the benefit of the doubt. */
double seat_availability(const struct seat *seat)
{
    return (seat->report.pings_answered + 1) / (seat->report.pings + 1);
}

int64_t seat_quiet_us(const struct seat *seat, int64_t now_us)
{
    return seat->busy ? now_us - seat->progress_us : 0;
}

void seat_note_sent(struct seat *seat, size_t bytes, int64_t now_us)
{
    if (seat->busy++ == 0)
        seat->progress_us = now_us;
    seat->queued_bytes += bytes;
}

static void add_sample(struct pace *pace, size_t bytes, double seconds)
{
    double fade = PACE_MEMORY_SECONDS / (PACE_MEMORY_SECONDS + seconds);

    pace->bytes = pace->bytes * fade + (double)bytes;
    pace->seconds = pace->seconds * fade + seconds;
}

/* Only time in which the partner had work counts, so a small share does not lower its rate. */
void seat_note_reply(struct seat *seat, const struct call *call, int64_t sent_us, size_t bytes)
{
    bool from_idle = sent_us >= seat->progress_us;
    int64_t spent_us = MAX(call->done_us - MAX(sent_us, seat->progress_us), 0);
    enum operation op = call->request.op;

    seat->busy--;
    seat->queued_bytes -= bytes;
    seat->progress_us = MAX(seat->progress_us, call->done_us);
    if (call->reply.status != ST_OK)
        return;
    if (from_idle && (!seat->latency_us || spent_us < seat->latency_us))
        seat->latency_us = MAX(spent_us, 1);
    if ((op != OP_PUT && op != OP_GET && op != OP_PING) || (from_idle && bytes < BULK_BYTES_MIN))
        return;
    if (from_idle)
        spent_us -= MIN(seat->latency_us, spent_us / 2);
    add_sample(&seat->report.pace[op == OP_GET ? DIRECTION_DOWN : DIRECTION_UP], bytes,
               (double)spent_us / 1e6);
    seat->measured = true;
}

void seat_note_ping(struct seat *seat, bool answered)
{
    const double fade = 1 - 1 / PINGS_REMEMBERED;

    seat->report.pings = seat->report.pings * fade + 1;
    seat->report.pings_answered = seat->report.pings_answered * fade + answered;
}
