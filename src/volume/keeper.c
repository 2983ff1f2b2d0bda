/* The thread that keeps the log short and the volume's space bounded. It works from what the
 * partners have, as a recovery would, so the sender never waits for it. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"
#include "src/volume/compaction.h"

#define LOG_BYTES_LEAST (8 * MIB)
#define LOG_BYTES_USUAL (64 * MIB)
#define MOVE_BYTES_LEAST (256 * MIB)
/* A stop should not take long. */
#define MOVE_BYTES_AT_STOP (32 * MIB)
/* The cleaner repairs a stripe, and `status` counts it, only once a checkpoint has it. */
#define INTERVAL_MS (10 * MINUTE_MS)
#define THIN_INTERVAL_MS (30 * SECOND_MS)
#define FIRST_INTERVAL_MS MINUTE_MS
#define HEAT_INTERVAL_MS HOUR_MS
#define RETRY_MS (30 * SECOND_MS)

enum {
    LOG_STRIPES_MAX = 1024
};

/* The mirror's counts at the last checkpoint. */
struct keeper {
    uint64_t logged_bytes, logged_stripes, thin_batches, requests;
    int64_t checkpoint_ms, failed_ms;
    bool has_run;
};

/* A checkpoint may rewrite the whole map, so the log is allowed to grow with that. */
static uint64_t log_bytes_max(const struct geometry *geometry)
{
    uint64_t usual = MAX(MIN(geometry->bytes / 4, LOG_BYTES_USUAL), LOG_BYTES_LEAST);

    return MAX(usual, (uint64_t)geometry->blocks * 8 * sizeof(struct slot));
}

static bool is_due(const struct mirror *mirror, const struct keeper *keeper)
{
    int64_t now_ms = env_steady_ms(mirror->env), age_ms = now_ms - keeper->checkpoint_ms;
    uint64_t stripes = mirror->logged_stripes - keeper->logged_stripes;
    bool is_full = mirror->outage.status == ST_FULL;

    if ((mirror->outage.status != ST_OK && !is_full) || mirror->end.status != ST_OK ||
        (keeper->failed_ms && now_ms - keeper->failed_ms < RETRY_MS))
        return false;
    if (is_full && (stripes || !keeper->has_run))
        return true;
    return mirror->logged_bytes - keeper->logged_bytes >= log_bytes_max(&mirror->geometry) ||
           stripes >= LOG_STRIPES_MAX || (!keeper->has_run && age_ms >= FIRST_INTERVAL_MS) ||
           (stripes && age_ms >= INTERVAL_MS) ||
           (mirror->thin_batches != keeper->thin_batches && age_ms >= THIN_INTERVAL_MS) ||
           (mirror->requests_ever != keeper->requests && age_ms >= HEAT_INTERVAL_MS) ||
           age_ms >= DAY_MS;
}

static bool read_from_image(void *mirror, uint32_t block, uint8_t *out)
{
    return mirror_read_present(mirror, range_of(block), out) == ST_OK;
}

static enum status make_checkpoint(struct mirror *mirror, bool closes)
{
    struct heat heat = {0};
    struct tenure_report report = {.heat = &heat, .closes = closes};
    enum status st = worker_connect(mirror, &mirror->keeper);

    pthread_mutex_lock(&mirror->lock);
    report.placed = mirror->placed;
    heat_copy(&heat, &mirror->heat);
    pthread_mutex_unlock(&mirror->lock);
    if (st == ST_OK)
        st = tenure_checkpoint(mirror->keeper.disk, mirror->replica.station, &report);
    heat_free(&heat);
    return st;
}

static enum status compact_some(struct mirror *mirror, uint64_t most_bytes)
{
    return compact(mirror->keeper.disk, mirror->replica.station,
                   &(struct donor_source){read_from_image, mirror}, most_bytes,
                   &(struct compaction_totals){0});
}

/* With the lock held. If the log is broken or no longer ours, a new claim finds out which. */
static void take_turn(struct mirror *mirror, struct keeper *keeper)
{
    struct keeper after = {mirror->logged_bytes,  mirror->logged_stripes,     mirror->thin_batches,
                           mirror->requests_ever, env_steady_ms(mirror->env), .has_run = true};

    mirror->keeper.stop = false;
    pthread_mutex_unlock(&mirror->lock);

    enum status st = make_checkpoint(mirror, false), checkpointed = st;

    if (st == ST_OK)
        st = compact_some(mirror,
                          MAX(2 * (after.logged_bytes - keeper->logged_bytes), MOVE_BYTES_LEAST));
    if (st != ST_OK && st != ST_INTERRUPTED)
        env_note(mirror->env, st == ST_NO_QUORUM || st == ST_CONFLICT ? NOTE_DETAIL : NOTE_WARNING,
                 "the log of volume %s was not compacted: %s", mirror_name(mirror), status_text());
    worker_disconnect(mirror, &mirror->keeper, st);
    pthread_mutex_lock(&mirror->lock);
    if (checkpointed == ST_OK)
        *keeper = after;
    keeper->failed_ms = st == ST_OK ? 0 : env_steady_ms(mirror->env);
    if (checkpointed == ST_LOST || checkpointed == ST_CONFLICT) {
        mirror->must_claim = true;
        pthread_cond_signal(&mirror->sender.called);
    }
}

void *keeper_run(void *argument)
{
    struct mirror *mirror = argument;
    struct keeper keeper = {.checkpoint_ms = env_steady_ms(mirror->env)};

    pthread_mutex_lock(&mirror->lock);
    while (!mirror->keeper.quits)
        if (is_due(mirror, &keeper))
            take_turn(mirror, &keeper);
        else
            mirror_wait(mirror, &mirror->keeper.called, 5 * SECOND_MS);
    pthread_mutex_unlock(&mirror->lock);
    return NULL;
}

/* With everything in the log, a checkpoint that must wait loses nothing, unless it is the first. */
enum status keeper_finish(struct mirror *mirror)
{
    enum status st = make_checkpoint(mirror, true);

    if (st == ST_CONFLICT) {
        mirror_depose(mirror, st);
        return failure_raise(&mirror->end);
    }
    if (st == ST_NO_QUORUM && mirror->replica.volume.is_whole) {
        env_note(
            mirror->env, NOTE_WARNING,
            "the partners have all of volume %s, but have not been told that it has stopped: %s",
            mirror_name(mirror), status_text());
        return ST_OK;
    }
    if (st == ST_OK && mirror->logged_stripes && compact_some(mirror, MOVE_BYTES_AT_STOP) != ST_OK)
        env_note(mirror->env, NOTE_INFO, "the log of volume %s was not compacted: %s",
                 mirror_name(mirror), status_text());
    return st;
}
