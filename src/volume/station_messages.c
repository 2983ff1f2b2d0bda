/* The files through which other processes ask things of a station's occupant, and hear back. */
#include "src/volume/station_parts.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"

#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#define QUESTION_FILE "report"
#define QUESTION_TAKEN_FILE "reporting"
#define REQUEST_FILE "settle"
#define REQUEST_TAKEN_FILE "settling"

enum {
    ANSWER_WAIT_MS = 2000,
    OUTAGE_WAIT_MS = 10000,
};

void station_post(const struct station *station, const struct bulletin *bulletin)
{
    struct buffer content = {0};

    buffer_u8(&content, STATION_FORMAT);
    buffer_u8(&content, (uint8_t)bulletin->mode);
    buffer_u8(&content, (uint8_t)bulletin->outage);
    buffer_u8(&content, bulletin->is_degraded);
    buffer_varint(&content, bulletin->backlog_bytes);
    buffer_varint(&content, bulletin->absent_bytes);
    buffer_varint(&content, bulletin->cached_bytes);
    buffer_varint(&content, (uint64_t)bulletin->safe_ms);
    if (file_replace(station->env, station->dir, BULLETIN_FILE, buffer_bytes(&content),
                     FILE_CACHED) != ST_OK)
        env_note(station->env, NOTE_DETAIL, "%s", status_text());
    unlinkat(station->dir, QUESTION_TAKEN_FILE, 0);
    buffer_free(&content);
}

bool station_read_bulletin(const struct station *station, struct bulletin *out)
{
    struct buffer content = {0};
    enum status st = file_load(station->dir, BULLETIN_FILE, KIB, &content);
    struct cursor in = cursor_over(buffer_bytes(&content));

    cursor_version(&in, STATION_FORMAT);
    out->mode = (enum mirror_mode)cursor_varint(&in, MIRROR_ASYNC);
    out->outage = (enum outage)cursor_varint(&in, OUTAGE_OTHER);
    out->is_degraded = cursor_varint(&in, 1);
    out->backlog_bytes = cursor_varint(&in, SIZE_BYTES_MAX);
    out->absent_bytes = cursor_varint(&in, SIZE_BYTES_MAX);
    out->cached_bytes = cursor_varint(&in, SIZE_BYTES_MAX);
    out->safe_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
    if (st == ST_OK)
        st = cursor_finish(&in);
    buffer_free(&content);
    return st == ST_OK;
}

/* The order matters: the occupant renames the first to the second. */
static bool is_pending(const struct station *station, const char *asked, const char *taken)
{
    return faccessat(station->dir, asked, F_OK, 0) == 0 ||
           faccessat(station->dir, taken, F_OK, 0) == 0;
}

void station_ask_for_bulletin(const struct station *station)
{
    struct bulletin bulletin;

    if (!station_is_occupied(station) || !station_read_bulletin(station, &bulletin) ||
        file_replace(station->env, station->dir, QUESTION_FILE, bytes_at(NULL, 0), FILE_CACHED) !=
            ST_OK)
        return;
    for (int waited_ms = 0;
         waited_ms < ANSWER_WAIT_MS && is_pending(station, QUESTION_FILE, QUESTION_TAKEN_FILE);
         waited_ms += STATION_LOOK_MS)
        poll(NULL, 0, STATION_LOOK_MS);
}

bool station_wants_bulletin(const struct station *station)
{
    return renameat(station->dir, QUESTION_FILE, station->dir, QUESTION_TAKEN_FILE) == 0;
}

static enum status explain_outage(const struct station *station, const struct bulletin *bulletin)
{
    static const struct {
        enum status status;
        const char *cause;
    } causes[] = {
        [OUTAGE_AWAY] = {ST_NO_QUORUM, "too few partners are reachable; try again later"},
        [OUTAGE_FULL] = {ST_FULL, "the partners are full; free some space, or ask for more"},
        [OUTAGE_OTHER] = {ST_IO, "`kith volume serve` has said why"},
    };

    return fail(
        causes[bulletin->outage].status, "the last %s written to volume %s cannot be sent: %s",
        units_size(bulletin->backlog_bytes).text, station->name, causes[bulletin->outage].cause);
}

enum status station_ask_to_settle(const struct station *station)
{
    int64_t connected_ms = env_steady_ms(station->env);
    struct bulletin bulletin;
    enum status st =
        file_replace(station->env, station->dir, REQUEST_FILE, bytes_at(NULL, 0), FILE_CACHED);

    while (st == ST_OK && is_pending(station, REQUEST_FILE, REQUEST_TAKEN_FILE)) {
        if (!station_is_occupied(station))
            return fail(ST_MISSING, "volume %s is not being served", station->name);
        if (!station_read_bulletin(station, &bulletin) || bulletin.outage == OUTAGE_NONE)
            connected_ms = env_steady_ms(station->env);
        if (env_steady_ms(station->env) - connected_ms > OUTAGE_WAIT_MS)
            return explain_outage(station, &bulletin);
        poll(NULL, 0, STATION_LOOK_MS);
        st = env_check_stop(station->env);
    }
    return st;
}

bool station_take_request(const struct station *station)
{
    return renameat(station->dir, REQUEST_FILE, station->dir, REQUEST_TAKEN_FILE) == 0;
}

void station_finish_request(const struct station *station)
{
    unlinkat(station->dir, REQUEST_TAKEN_FILE, 0);
}
