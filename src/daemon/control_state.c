/* Which of the six states holds, and how to say it. */
#include "src/daemon/control_state.h"

#include "base/text.h"

#include <string.h>

struct tally {
    size_t jobs, paused;
    size_t givers, online; /* Partners that give us space, and those of them not seen to be away. */
    size_t guests;         /* Those whom we give space. */
};

static json_int_t number_of(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

static struct tally tally_of(const json_t *status)
{
    const json_t *jobs = json_object_get(status, "jobs");
    const json_t *partners = json_object_get(status, "partners");
    struct tally tally = {.jobs = json_array_size(jobs)};

    for (size_t i = 0; i < tally.jobs; i++)
        tally.paused += json_is_true(json_object_get(json_array_get(jobs, i), "paused"));
    for (size_t i = 0; i < json_array_size(partners); i++) {
        const json_t *partner = json_array_get(partners, i);
        const char *state = text_of(partner, "state");
        bool is_online = !strcmp(state, "online") || !strcmp(state, "not-called");
        bool gives = number_of(partner, "quota_bytes") && (is_online || !strcmp(state, "offline"));

        tally.givers += gives;
        tally.online += gives && is_online;
        tally.guests += number_of(partner, "hosted_quota_bytes") > 0;
    }
    return tally;
}

static const char *say(struct buffer *text, const char *words, const char *overall)
{
    buffer_add_text(text, words);
    return overall;
}

static const char *words_for_work(const json_t *tasks)
{
    const char *kind = text_of(json_array_get(tasks, 0), "kind");

    return !strcmp(kind, "backup")    ? "Backing up."
           : !strcmp(kind, "restore") ? "Restoring."
                                      : "Recovering this computer.";
}

/* Someone who only lends a disk has nothing to be told. */
static const char *judge_without_backup(const struct tally *tally, bool has_notices,
                                        struct buffer *text)
{
    if (tally->jobs || !tally->guests)
        return say(text, "Not safe yet: nothing is backed up.", "attention");
    buffer_printf(text, "Keeping space for %zu friend%s. Nothing of this computer is backed up.",
                  tally->guests, text_plural(tally->guests));
    return has_notices ? "attention" : "safe";
}

static const char *judge_backup(const json_t *status, const struct tally *tally, bool has_notices,
                                struct buffer *text)
{
    json_int_t quorum = number_of(json_object_get(status, "shape"), "quorum");
    json_int_t survives = number_of(status, "survives");
    size_t away = tally->givers - tally->online;
    bool waits = (json_int_t)tally->online < quorum;

    buffer_printf(text, "%s: the backup survives the loss of any %lld partner%s.",
                  has_notices || waits ? "Safe, but needs attention" : "Safe", survives,
                  text_plural((uint64_t)survives));
    if (away)
        buffer_printf(text, " %zu of %zu %s offline%s.", away, tally->givers,
                      away == 1 ? "is" : "are", waits ? ", so backups have to wait" : "");
    return has_notices || waits ? "attention" : "safe";
}

static const char *judge(const struct state_facts *facts, const struct tally *tally,
                         bool has_notices, struct buffer *text)
{
    const char *safety = text_of(facts->status, "safety");

    if (!facts->is_set_up)
        return say(text, "Kith is not set up yet.", "new");
    if (json_array_size(facts->tasks))
        return say(text, words_for_work(facts->tasks), "working");
    if (!facts->status)
        return say(text, "Kith cannot work until something is mended.", "attention");
    if (!strcmp(safety, "at-risk"))
        return say(text, text_of(facts->status, "headline"), "at-risk");
    if (tally->jobs && tally->paused == tally->jobs)
        return say(text, "Backups are paused.", "paused");
    return !strcmp(safety, "none") ? judge_without_backup(tally, has_notices, text)
                                   : judge_backup(facts->status, tally, has_notices, text);
}

json_t *control_state(const struct state_facts *facts)
{
    struct tally tally = tally_of(facts->status);
    struct buffer text = {0};
    json_t *notices = json_array();

    if (*facts->trouble)
        json_array_append_new(notices, json_pack("{ss sn so}", "key", "daemon", "subject", "text",
                                                 json_of_text(facts->trouble)));
    json_array_extend(notices, json_object_get(facts->status, "notices"));

    const char *overall = judge(facts, &tally, json_array_size(notices) > 0, &text);
    json_t *state =
        json_pack("{ss ss sb so sO sI sO?}", "overall", overall, "text", buffer_text(&text),
                  "paused", tally.jobs && tally.paused == tally.jobs, "notices", notices, "tasks",
                  facts->tasks, "free_bytes",
                  facts->status ? number_of(facts->status, "shelf_free_bytes")
                                : JSON_INT(facts->home_free_bytes),
                  "status", facts->status);

    buffer_free(&text);
    return state;
}
